"""What a column of bare numbers measures: by the labels of its rows, the user's word or a title."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io import words
from jaxmort.io.ages import distinct
from jaxmort.io.labels import appearance, year_of
from jaxmort.io.names import (
    RATIOS,
    is_called,
    is_measure,
    is_survival,
    key_role,
    name_of,
    split_scale,
    with_scale,
)
from jaxmort.io.options import Options

COUNTS = ("deaths", "exposure", "population")
_ASK = (
    "Give the `measure` option when reading it: deaths, exposure, rate, probability or survivors."
)


def name_values(
    frame: pd.DataFrame, column: Hashable, options: Options, captions: Sequence[str], origin: str
) -> pd.DataFrame:
    """The frame with the measure's name on `column`, or with a column for each of several.

    `captions` are the sheet's name, the title and the file's name.
    """
    if (labels := _labelling_column(frame, column)) is not None:
        return _pivot(_without_strays(frame, labels, origin), labels, column)
    caption, found = next(((c, m) for c in captions if (m := measure_in(c))), ("", None))
    if options.measure is not None:
        is_count = name_of(options.measure)[::2] in [(count, 1) for count in COUNTS]
        caption = next((text for text in captions if split_scale(text)[1] < 1), "")
        found = with_scale(options.measure, 1e-3 if is_count and caption else 1)
    elif found is None:
        raise InputError(f"Nothing says what the numbers in this table are. {_ASK}")
    elif fault := _misfit(found, frame[column].to_numpy(float, na_value=np.nan), options.per):
        raise InputError(f"{caption[:80]!r} suggests {found}, but {fault}. {_ASK}")
    if found in frame.columns and found != column:
        raise InputError(f"Column {found!r} is there already. Name the others with `measure`.")
    if found != options.measure and caption != captions[0]:  # a sheet's name is its heading
        warn(
            f"{origin}: the numbers are read as {found}, going by {caption[:80]!r}. The `measure` "
            f"option settles it, as measure={found!r}.",
            DataWarning,
        )
    return frame.rename(columns={column: found})


def measure_in(caption: str) -> str | None:
    """The one measure that a title, sheet name or file name speaks of, with its unit."""
    if is_measure(caption):
        name = name_of(caption)
        return caption if name.symbol else with_scale(str(name.role), name.per)
    text = words.fold(caption).replace("_", " ")
    per = split_scale(text)[1]
    if re.search(r"\b(log|ln|logit|ratio|change|improvement)\b", text):
        return None
    text = re.sub(
        rf"((?:{words.PER}) [\d,. ]+)({words.PEOPLE})|(total|civilian) population,", r"\1", text
    )
    text, found = re.sub(r"deaths(?= per\b)", "rate", text).replace("-", " "), []
    for measure, known in words.MEASURE_WORDS.items():
        if known.english:
            text, count = re.subn(rf"\b({known.english}|{known.foreign})\b", "", text)
            found += [measure] * bool(count)
    heading = with_scale(found[0], per) if len(found) == 1 else ""
    return heading if is_measure(heading) else None


def _misfit(measure: str, values: np.ndarray, per: float | None) -> str | None:
    """Why some values cannot be of a measure."""
    name, values = name_of(measure), values[values > 0]
    if len(values) == 0:
        return None
    values = values / (per if per and name.role in RATIOS else name.per)
    if name.role in (*COUNTS, "ex") and values.max() <= 1 and values.min() < 1:
        return "none of the numbers is above 1"
    if name.role in RATIOS and np.median(values) > 1:
        return "most of the numbers are above 1; if they are per 1,000, say, give `per` as well"
    return None


def _labelling_column(frame: pd.DataFrame, values: Hashable) -> Hashable | None:
    """The column, if any, whose labels say what each row measures."""
    for name in frame.columns:
        if name not in (values, "age") and frame[name].dtype.kind in "OU":
            labels = frame[name].unique()
            known = [label for label in labels[:100] if is_measure(label)]
            is_indicator = is_called(words.INDICATOR, name)
            if len(known) == len(labels) or len(known) > 1 or (known and is_indicator):
                return name
            if is_indicator and len(labels) > 1:
                raise InputError(
                    f"Column {name!r} names several measures, such as {str(labels[0])[:60]!r}, and "
                    "none that is known. Label them deaths, exposure, rate or probability in the "
                    "file; or, if it is a key, rename it with the `columns` option."
                )
    return None


def _without_strays(frame: pd.DataFrame, labels: Hashable, origin: str) -> pd.DataFrame:
    """Without the rows of other measures, and without the units, which go into the labels."""
    strays = [label for label in frame[labels].unique() if not is_measure(label)]
    if told := [repr(str(label)[:60]) for label in strays if not is_survival(label)]:
        warn(
            f"{origin}: rows of unknown measures are left out: {', '.join(told[:5])}.", DataWarning
        )
    frame = frame[~frame[labels].isin(strays).to_numpy(bool)]
    for unit in [name for name in frame.columns if is_called(words.UNIT, name)]:
        codes, pairs = pd.MultiIndex.from_frame(frame[[labels, unit]].astype(str)).factorize()
        scaled = [with_scale(label, split_scale(text)[1]) for label, text in pairs]
        named = [
            new if is_measure(new) else old for new, (old, _) in zip(scaled, pairs, strict=True)
        ]
        frame = frame.drop(columns=unit)
        frame[labels] = np.array(named, object)[codes]
    return frame


def _spelt_alike(column: pd.Series) -> np.ndarray:
    """Codes that are equal for labels that look the same."""
    codes, cells = distinct(column)
    plain = [appearance(cell) if isinstance(cell, str) else cell for cell in cells]
    if key_role(column.name) == "year":
        plain = list(map(year_of, plain))
    return pd.factorize(pd.Series(plain, dtype=object), use_na_sentinel=False)[0][codes]


def _pivot(frame: pd.DataFrame, measure: Hashable, value: Hashable) -> pd.DataFrame:
    labels = [name for name in frame.columns if name not in (measure, value)]
    spelt = [_spelt_alike(frame[name]) for name in labels]
    repeated = pd.DataFrame(
        dict(enumerate([*spelt, frame[measure].array])), frame.index
    ).duplicated()
    if repeated.any():
        raise InputError(f"Row {repeated.idxmax()} repeats an earlier row's labels. Remove one.")
    row = frame.groupby(spelt, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    code, names = pd.factorize(frame[measure])
    first = np.unique(row, return_index=True)[1]
    table = np.full((len(names), len(first)), np.nan)
    table[code, row] = frame[value].to_numpy(float, na_value=np.nan)
    return frame[labels].take(first).assign(**dict(zip(map(str, names), table, strict=True)))
