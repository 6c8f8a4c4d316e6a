"""The terms of a formula for some schedules, worked out by formulaic."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.fitting.formulas import parse
from jaxmort.schedules.keys import describe

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_LEVELS = 5000
#: A formula with no more terms than this is worked out as a dense matrix, which is quicker.
_FEW_TERMS = 16
_SPLINE = re.compile(r"\b(bs|cr)\(")


class Design(NamedTuple):
    matrix: "csc_array"  # (schedules, terms)
    terms: list[str]


class Coding(NamedTuple):
    """A formula's terms as some schedules have set them. Each group has the baselines and the knots
    that it would have alone."""

    formula: str
    specs: list[Any]  # formulaic's
    spec_of_group: np.ndarray
    columns: dict[str, int]
    terms: list[str]

    @classmethod
    def of(cls, formula: str, keys: pd.DataFrame, groups: np.ndarray) -> "Coding":
        values, levels = _covariates(formula, keys), factors(formula, keys)
        specs = [_model_matrix(formula, parse(formula).formula, values, "sparse").model_spec]
        # Centres and scales stay those of all the groups, so that their effects can be compared.
        states = specs[0].transform_state
        units = {code: state for code, state in states.items() if not _SPLINE.match(code)}
        spec_of_group = np.zeros(groups.max() + 1, int)
        for alike in _unlike_the_whole(formula, values, levels, groups):
            blank = type(specs[0])(formula=specs[0].formula, transform_state=dict(units))
            spec_of_group[alike] = len(specs)
            own = values[groups == alike[0]]
            specs.append(_model_matrix(formula, blank, own, "sparse").model_spec)
        names = list(dict.fromkeys(name for spec in specs for name in spec.column_names))
        columns = {name: place for place, name in enumerate(names)}
        return cls(
            formula, specs, spec_of_group, columns, _with_whole_numbers(formula, keys, names)
        )

    def matrix(self, keys: pd.DataFrame, groups: np.ndarray, name: Callable[[Any], str]) -> Any:
        """(rows, terms), dense or sparse. A message calls a row by its `name`."""
        from scipy.sparse import coo_array, csr_array

        values = _covariates(self.formula, keys)
        if len(self.specs) == 1 and len(self.terms) <= _FEW_TERMS:
            matrix = np.asarray(_model_matrix(self.formula, self.specs[0], values), float)
            if np.isfinite(matrix.sum()):
                return matrix
        parts, owner = [], self.spec_of_group[groups]
        for number in np.unique(owner):
            rows, spec = np.flatnonzero(owner == number), self.specs[number]
            cells = coo_array(_model_matrix(self.formula, spec, values.iloc[rows], "sparse"))
            places = np.array([self.columns[column] for column in spec.column_names])
            parts.append([cells.data, rows[cells.row], places[cells.col]])
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        for cell in np.flatnonzero(~np.isfinite(entries)):
            term, place = self.terms[columns[cell]], name(rows[cell])
            raise InputError(
                f"The term {term} is not a finite number for {place}. Correct that row, or change "
                "the formula."
            )
        found = csr_array((entries.astype(float), (rows, columns)), (len(keys), len(self.terms)))
        found.eliminate_zeros()
        return found


def design(formula: str, keys: pd.DataFrame, groups: np.ndarray, fitted: int | None) -> Design:
    """Rows from `fitted` on are new: they set no level, knot or centre."""
    from scipy.sparse import csc_array

    coding = Coding.of(formula, keys[:fitted], groups[:fitted])
    return Design(csc_array(coding.matrix(keys, groups, partial(describe, keys))), coding.terms)


def refuse_new_levels(
    formula: str, keys: pd.DataFrame, groups: np.ndarray, fitted: int, name: Callable[[Any], str]
) -> None:
    """Refuse any row from `fitted` on that has a level with which its group was not fitted. `name`
    takes a row's number counted from `fitted`."""
    for factor, level in factors(formula, keys, fitted).items():
        codes, labels = pd.factorize(level)
        is_known = np.zeros((groups.max() + 1, len(labels)), bool)
        is_known[groups[:fitted], codes[:fitted]] = True
        for row in np.flatnonzero(~is_known[groups, codes]):
            known = labels[is_known[groups[row]]].tolist()
            error = unknown(f"level of {factor!r}:", labels.tolist()[codes[row]], known)
            raise InputError(f"{error} It is that of {name(row - fitted)}.")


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
            columns[name] = _in_use(column)
            continue
        columns[name] = column.to_numpy(float)
        is_vast = column.dtype.kind != "f" and np.abs(columns[name]).max() >= 2**53
        if is_vast and len(np.unique(columns[name])) < column.nunique():
            raise InputError(f"{name!r} has too many digits for a number. Give it as text.")
    return pd.DataFrame(columns, pd.RangeIndex(len(keys)))


def _unlike_the_whole(
    formula: str, values: pd.DataFrame, levels: pd.DataFrame, groups: np.ndarray
) -> list[np.ndarray]:
    """The groups that need terms of their own, with those that are alike taken together."""
    if groups.max() == 0:
        return []
    if _SPLINE.search(formula):  # knots follow every value
        marks = pd.util.hash_pandas_object(values, index=False).groupby(groups).sum()
    else:
        marks = pd.Series(np.uint64(0), np.unique(groups))
        for name, level in levels.items():
            codes, known = pd.factorize(level)
            pairs = pd.DataFrame({"group": groups, "code": codes, "name": name}).drop_duplicates()
            hashes = pd.util.hash_pandas_object(pairs[["code", "name"]], index=False)
            by_group = hashes.groupby(pairs["group"])
            marks += by_group.sum() * (by_group.size() < len(known))
        marks = marks[marks != 0]
    return [np.array(alike) for alike in marks.groupby(marks).groups.values()]


def _in_use(column: pd.Series) -> pd.Categorical:
    """With only the levels that it holds. pandas would sort every row to find them."""
    levels = pd.Categorical(column)
    is_used = np.bincount(levels.codes, minlength=len(levels.categories)) > 0
    return levels if is_used.all() else levels.remove_categories(levels.categories[~is_used])


def _model_matrix(formula: str, spec: Any, values: pd.DataFrame, output: str = "numpy") -> Any:
    from formulaic import ModelSpec

    used = {name: _in_use(own) for name, own in values.items() if own.dtype.kind not in "if"}
    values = values.assign(**used)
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
        """formulaic's `cr`, whose columns add up to 1. So one is dropped beside an intercept, as a
        factor's baseline level is."""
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
