"""The terms of a formula for some schedules, worked out by formulaic."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.fitting.formulas import parse
from jaxmort.schedules.keys import describe

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_LEVELS = 5000
_SPLINE = re.compile(r"\b(bs|cr)\(")


class Design(NamedTuple):
    matrix: "csc_array"  # (schedules, terms)
    terms: list[str]


def design(formula: str, keys: pd.DataFrame, groups: np.ndarray, fitted: int | None) -> Design:
    """Each group has the baselines and the knots that it would have alone. Rows from `fitted` on
    are new: they set no level, knot or centre."""
    from scipy.sparse import csc_array

    values, levels = _covariates(formula, keys), factors(formula, keys, fitted)
    is_fitted = np.arange(len(keys)) < (len(keys) if fitted is None else fitted)
    _refuse_new_levels(levels, groups, is_fitted)
    whole = _model_matrix(formula, parse(formula).formula, values[is_fitted], "sparse")
    spec, terms = whole.model_spec, {n: i for i, n in enumerate(whole.model_spec.column_names)}
    is_own, parts = np.zeros(len(keys), bool), []

    def add(rows: np.ndarray, matrix: Any) -> None:
        names, cells = matrix.model_spec.column_names, matrix.tocoo()
        columns = np.array([terms.setdefault(name, len(terms)) for name in names])
        is_kept = ~is_own[rows[cells.row]] & (cells.data != 0)
        parts.append([v[is_kept] for v in (cells.data, rows[cells.row], columns[cells.col])])

    # Centres and scales stay those of all the groups, so that their effects can be compared.
    units = {code: state for code, state in spec.transform_state.items() if not _SPLINE.match(code)}
    for rows, first in _unlike_the_whole(formula, values, levels, groups, is_fitted):
        blank = type(spec)(formula=spec.formula, transform_state=dict(units))
        own = _model_matrix(formula, blank, values.iloc[first], "sparse").model_spec
        add(rows, _model_matrix(formula, own, values.iloc[rows], "sparse"))
        is_own[rows] = True
    add(np.flatnonzero(is_fitted), whole)
    if len(rows := np.flatnonzero(~is_fitted & ~is_own)):
        add(rows, _model_matrix(formula, spec, values.iloc[rows], "sparse"))
    names = _with_whole_numbers(formula, keys, list(terms))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    for cell in np.flatnonzero(~np.isfinite(entries)):
        place = describe(keys, rows[cell])
        raise InputError(f"The term {names[columns[cell]]} is not a finite number for {place}.")
    return Design(
        csc_array((entries.astype(float), (rows, columns)), (len(keys), len(names))), names
    )


def factors(formula: str, keys: pd.DataFrame, fitted: int | None = None) -> pd.DataFrame:
    """Each schedule's level of each factor: the keys that hold no numbers, and what C encloses."""
    parsed, values = parse(formula), _covariates(formula, keys)
    found = {name: values[name] for name in parsed.keys if values[name].dtype.kind != "f"}
    for coded in parsed.coded:
        name = coded.argument.strip("`")
        if name in values:
            level = keys[name].reset_index(drop=True)
        else:
            spec = _model_matrix(formula, f"0 + I({coded.argument})", values[:fitted]).model_spec
            made = _model_matrix(formula, spec, values)
            level = pd.Series(made[:, 0] if made.shape[1] == 1 else made.argmax(axis=1))
            if not np.isfinite(level).all():
                place = describe(keys, int(np.isfinite(level).argmin()))
                raise InputError(f"{coded.argument} is not a finite number for {place}.")
        if coded.levels is not None and not (is_listed := level.isin(coded.levels)).all():
            raise InputError(
                f"The data have the level {level[~is_listed].tolist()[0]!r}, which {coded.code} "
                "does not list. Add it to `levels`, or leave those rows out."
            )
        found[name] = level.convert_dtypes() if name not in values else level
    for name, level in found.items():
        if level.nunique() > _MOST_LEVELS:
            raise InputError(f"{name!r} has over {_MOST_LEVELS:,} levels. Use `pool` for it.")
    return pd.DataFrame(found, values.index)


def overflows(formula: str, keys: pd.DataFrame) -> bool:
    """Whether the terms come out otherwise if whole numbers are kept as integers."""
    values, parsed = _covariates(formula, keys), parse(formula)
    whole = {name: np.int64 for name in values if keys[name].dtype.kind == "i"}
    if not whole:
        return False
    right, old = (
        np.asarray(_model_matrix(formula, parsed.formula, each))
        for each in (values, values.astype(whole))
    )
    return right.shape != old.shape or not np.allclose(right, old, equal_nan=True)


def _covariates(formula: str, keys: pd.DataFrame) -> pd.DataFrame:
    """Numbers become floats, since arithmetic on integers overflows in silence."""
    columns = {}
    for name in parse(formula).keys:
        if name not in keys.columns:
            raise unknown(f"key in the formula {formula!r}:", name, keys.columns)
        column = keys[name]
        if (is_missing := column.isna().to_numpy()).any():
            raise InputError(
                f"The covariate {name!r} is missing for {describe(keys, int(is_missing.argmax()))} "
                f"({is_missing.sum():,} such in all). Fill it in, or give it a level of its own."
            )
        if column.dtype.kind not in "iuf":
            columns[name] = pd.Categorical(column).remove_unused_categories()
            continue
        columns[name] = column.to_numpy(float)
        is_vast = column.dtype.kind != "f" and np.abs(columns[name]).max() >= 2**53
        if is_vast and len(np.unique(columns[name])) < column.nunique():
            raise InputError(f"{name!r} has too many digits for a number. Give it as text.")
    return pd.DataFrame(columns, pd.RangeIndex(len(keys)))


def _refuse_new_levels(levels: pd.DataFrame, groups: np.ndarray, is_fitted: np.ndarray) -> None:
    for name, level in levels.items() if not is_fitted.all() else ():
        pairs = pd.MultiIndex.from_arrays([groups, level])
        for row in np.flatnonzero(~pairs.isin(pairs[is_fitted])):
            known = level[is_fitted & (groups == groups[row])].unique().tolist()
            raise unknown(f"level of {name!r}:", level.iloc[[row]].tolist()[0], known)


def _unlike_the_whole(
    formula: str,
    values: pd.DataFrame,
    levels: pd.DataFrame,
    groups: np.ndarray,
    is_fitted: np.ndarray,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The groups that need terms of their own, with those that are alike taken together: all their
    rows, and the fitted rows of the first."""
    if groups.max() == 0:
        return []
    own = groups[is_fitted]
    if _SPLINE.search(formula):  # knots follow every value
        marks = pd.util.hash_pandas_object(values[is_fitted], index=False).groupby(own).sum()
    else:
        marks = pd.Series(np.uint64(0), np.unique(own))
        for name, level in levels[is_fitted].items():
            codes, known = pd.factorize(level)
            pairs = pd.DataFrame({"group": own, "code": codes, "name": name}).drop_duplicates()
            hashes = pd.util.hash_pandas_object(pairs[["code", "name"]], index=False)
            by_group = hashes.groupby(pairs["group"])
            marks += by_group.sum() * (by_group.size() < len(known))
        marks = marks[marks != 0]
    return [
        (np.flatnonzero(np.isin(groups, alike)), np.flatnonzero(own == alike[0]))
        for alike in marks.groupby(marks).groups.values()
    ]


def _model_matrix(formula: str, spec: Any, values: pd.DataFrame, output: str = "numpy") -> Any:
    from formulaic import ModelSpec

    values = values.apply(lambda v: v if v.dtype.kind in "if" else v.cat.remove_unused_categories())
    try:
        with np.errstate(all="ignore"):
            ready = ModelSpec.from_spec(spec, output=output, na_action="ignore")
            return ready.get_model_matrix(values.reset_index(drop=True), context=_context())
    except Exception as error:  # formulaic passes on whatever the arithmetic raises
        raise InputError(f"Cannot work out the formula {formula!r}: {error}") from None


@cache
def _context() -> dict[str, Any]:
    from formulaic.materializers.types import FactorValues
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    def cr(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        """Its columns add up to 1, so one gives way to an intercept, as a baseline level does."""
        columns = TRANSFORMS["cr"](x, *arguments, _state=_state, **options)
        is_whole = np.allclose(sum(columns.values()), 1)
        return FactorValues(columns, spans_intercept=is_whole, drop_field=1)

    return {"sqrt": np.sqrt, "abs": np.abs, "cr": stateful_transform(cr)}


def _with_whole_numbers(formula: str, keys: pd.DataFrame, terms: list[str]) -> list[str]:
    """C(year)[T.2014], where the floats would give C(year)[T.2014.0]."""
    for coded in parse(formula).coded:
        is_whole = all(keys[name].dtype.kind == "i" for name in coded.keys)
        if is_whole and "/" not in coded.argument.replace("//", ""):
            level = re.compile(rf"({re.escape(coded.code)}\[(?:\w\.)?-?\d+)\.0\]")
            terms = [level.sub(r"\1]", term) for term in terms]
    return terms
