"""Any frame as a tidy frame: usual names, age labels and wide layouts."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import filled_widths, with_ages
from jaxmort.io.labels import sexes_of
from jaxmort.io.measures import name_values
from jaxmort.io.names import LETTER, MEASURES, RATIOS, VALUE, Heading, can_fit, key_name, name_of
from jaxmort.io.numbers import to_numbers
from jaxmort.io.options import Options
from jaxmort.io.roles import Roles, best_of, candidates, settle
from jaxmort.io.sums import without_sum_rows
from jaxmort.io.wide import age_headings, unpivot, wide_headings

_NO_OPTIONS = Options()
_OPEN_WIDTHS = ("+", "∞", "open", "ω", "-1", "-1.0")


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with tidy names and numbers. Keys keep their names; the input is never changed."""
    frame = flatten(frame)
    return frame if _is_tidy(frame) else with_sexes(reshape(frame))


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Named index levels as columns, and each heading once."""
    if isinstance(frame.columns, pd.MultiIndex):
        parts = [tuple(part for part in heading if part != "") for heading in frame.columns]
        headings = [part[0] if len(part) == 1 else part for part in parts]
        frame = frame.set_axis(pd.Index(headings, tupleize_cols=False), axis=1)
    index = frame.index
    levels = {
        f"level_{level}" if name is None else name: index.get_level_values(level)
        for level, name in enumerate(index.names)
        if (name is not None or index.nlevels > 1) and name not in frame.columns
    }
    if levels:
        frame = pd.concat([pd.DataFrame(levels), frame.reset_index(drop=True)], axis=1)
    if frame.columns.is_unique:
        return frame
    repeated = frame.columns.duplicated()
    first = frame.loc[:, ~repeated]
    for place in np.flatnonzero(repeated):
        name = frame.columns[place]
        if not frame.iloc[:, place].equals(first[name]):
            raise InputError(f"Two different columns are named {name!r}. Rename or remove one.")
    return first


def reshape(
    frame: pd.DataFrame,
    options: Options = _NO_OPTIONS,
    *,
    captions: Sequence[str] = (),
    usual_decimal: str | None = ".",
    origin: str = "The data",
) -> pd.DataFrame:
    """Tidy everything but the keys. `captions` may name the measure of a wide table."""
    names = candidates(frame)
    layout = best_of({c: n for c, n in names.items() if n.role in ("age", "width", "open")})
    frame = _renamed(frame, layout)
    measures = [column for column, name in names.items() if name.role in (*MEASURES, VALUE)]
    headings = _headings(frame, names)
    if "age" not in frame.columns and not headings:
        return frame
    if "width" in frame.columns:
        frame = frame.assign(width=_given_widths(frame["width"]))
    numbers = to_numbers(
        frame,
        dict.fromkeys([*measures, *headings]),
        decimal=options.decimal,
        usual_decimal=usual_decimal,
        missing=options.missing,
    )
    frame = frame.copy(deep=False)
    for column, values in numbers.items():
        frame.isetitem(frame.columns.get_loc(column), values)
    if headings:
        frame = unpivot(frame, headings)
        measures = [c for c, n in candidates(frame).items() if n.role in (*MEASURES, VALUE)]
        measures += [VALUE] * (VALUE in frame.columns and VALUE not in measures)
    frame = with_ages(without_sum_rows(frame, measures, origin), measures, origin)
    if any(name.role == "open" for name in layout.values()):
        frame = _with_open_groups(frame)
    for column in measures:
        if name_of(column).role == VALUE:
            frame = name_values(frame, column, options, captions, origin)
    frame = _with_measures(frame, options.per)
    if "width" in frame.columns and len(frame):
        frame = frame.assign(width=filled_widths(frame))
    return frame


def with_sexes(frame: pd.DataFrame) -> pd.DataFrame:
    """The usual labels of a sex column as female, male and total."""
    for place, column in enumerate(frame.columns):
        if key_name(column) == "sex":
            codes, labels = pd.factorize(frame[column], use_na_sentinel=False)
            sexes = [s or label for s, label in zip(sexes_of(labels, column), labels, strict=True)]
            if list(map(str, sexes)) != list(map(str, labels)):
                frame = frame.copy(deep=False)
                frame.isetitem(place, pd.Index(sexes).take(codes))
    return frame


def _is_tidy(frame: pd.DataFrame) -> bool:
    names = candidates(frame)
    if "age" in names:  # a second age column, such as `age_group`, is only a label
        names = {c: name for c, name in names.items() if name.role != "age" or c == "age"}
    dtypes = dict(zip(frame.columns.tolist(), frame.dtypes.to_numpy(), strict=True))
    return (
        "age" in names
        and can_fit(map(str, names))
        and all(dtypes[column].kind in "iuf" for column in names)
        and all(name.role == column for column, name in settle(frame, names).items())
    )


def _headings(frame: pd.DataFrame, names: Roles) -> dict[Hashable, Heading]:
    if "age" not in frame.columns:
        return age_headings(frame.columns)
    headings = wide_headings(frame.columns)
    roles = {n.role for column, n in names.items() if column not in headings or n.rank == LETTER}
    if can_fit(roles) or VALUE in roles or {"dx", "ex"} <= roles:
        return {}
    # Beside named measures, a column such as `t` or `male` is a key.
    named = {column: heading for column, heading in headings.items() if heading.measure != VALUE}
    return named if named or roles.intersection(MEASURES) else headings


def _renamed(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    headings = [roles[column].role if column in roles else column for column in frame.columns]
    if len(set(headings)) < len(headings):
        taken = Counter(headings).most_common(1)[0][0]
        raise InputError(f"Column {taken!r} does not hold what its name says. Rename it.")
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(headings, tupleize_cols=False)
    return frame


def _with_measures(frame: pd.DataFrame, per: float | None) -> pd.DataFrame:
    names = {
        column: name
        for column, name in candidates(frame).items()
        if name.role in MEASURES and frame[column].dtype.kind in "iuf"
    }
    roles = settle(frame, names)
    frame = _renamed(frame, roles)
    if per and not any(name.role in RATIOS for name in roles.values()):
        raise InputError("The `per` option scales rates and probabilities, and there are none.")
    for name in roles.values():
        divisor = per if per and name.role in RATIOS else name.per
        if divisor != 1:
            values = frame[name.role]
            frame[name.role] = values / divisor if divisor > 1 else values * (1 / divisor)
    return frame


def _given_widths(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        width = column.to_numpy(float, na_value=np.nan)
    else:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        texts = ["inf" if str(cell).lower() in _OPEN_WIDTHS else str(cell) for cell in cells]
        rows = column.index[np.unique(codes, return_index=True)[1]]
        distinct = pd.DataFrame({"width": texts}, index=rows)
        width = to_numbers(distinct, ["width"])["width"][codes]
    return np.where(width == -1, np.inf, width)


def _with_open_groups(frame: pd.DataFrame) -> pd.DataFrame:
    is_open = frame["open"].astype(str).str.lower().isin(["true", "t", "1", "1.0", "yes"])
    width = frame["width"] if "width" in frame.columns else np.nan
    return frame.drop(columns="open").assign(width=np.where(is_open, np.inf, width))
