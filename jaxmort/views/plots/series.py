"""How keys arrange schedules: along time, in series, and in groups of one colour."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.io.labels import YEAR

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_TIME_NAME = re.compile(r"year|period|cohort|\b(yr|date|time)\b", re.IGNORECASE)


class Partition(NamedTuple):
    """Schedules told apart by some keys."""

    code: np.ndarray  # (schedules,): a place in `labels`
    labels: list[str]

    def rows(self) -> list[np.ndarray]:
        order = np.argsort(self.code, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.code))[:-1])

    @property
    def first_rows(self) -> np.ndarray:
        return np.unique(self.code, return_index=True)[1]


class Layout(NamedTuple):
    over: Hashable | None  # the key that is time, if one is
    time: np.ndarray  # (schedules,); NaN without such a key
    series: Partition  # by every other key
    groups: Partition  # the series if there are colours enough; else by one key, or not at all
    common: str  # what all schedules share, in words


def layout(keys: pd.DataFrame, over: Hashable | None = None) -> Layout:
    counts = keys.nunique(dropna=False)
    varying = [name for name in keys.columns if counts[name] > 1]
    if over is None:
        over = _time_key(keys[varying])
    elif over not in keys.columns:
        raise unknown("`over` key", over, keys.columns)
    time = np.full(len(keys), np.nan) if over is None else _as_time(keys[over])
    if time is None:
        raise InputError(f"over={over!r} needs a number, a year or a date for every schedule.")
    others = [name for name in varying if name != over]
    groups = series = partition(keys[others])
    if len(series.labels) > len(COLOURS):
        fewest = min(others, key=lambda name: counts[name])
        groups = partition(keys[[fewest] if counts[fewest] <= len(COLOURS) else []])
    common = labels(keys[[name for name in keys.columns if name not in varying]].head(1))[0]
    return Layout(over, time, series, groups, common)


def partition(keys: pd.DataFrame) -> Partition:
    """In the order of first appearance."""
    code = np.zeros(len(keys), int)
    for name in keys.columns:
        own, values = pd.factorize(keys[name], use_na_sentinel=False)
        code = pd.factorize(code * len(values) + own)[0]
    return Partition(code, labels(keys.iloc[np.unique(code, return_index=True)[1]]))


def labels(keys: pd.DataFrame) -> list[str]:
    """Each row in words, such as `SWE, male, 2010`. A bare code gets the name of its key."""
    columns = []
    for name in keys.columns:
        is_bare = keys[name].dtype.kind in "iufb" and not _TIME_NAME.search(str(name))
        columns.append([f"{name} {text}" if is_bare else text for text in as_text(keys[name])])
    return [", ".join(column[row] for column in columns) for row in range(len(keys))]


def telling_labels(keys: pd.DataFrame) -> list[str]:
    """`labels`, without the keys that all rows share."""
    return labels(keys.loc[:, keys.nunique(dropna=False) > 1])


def as_text(values: pd.Series | pd.Index) -> list[str]:
    """Dates lose a time of day that is always midnight."""
    return [str(value) for value in (values.astype(str) if values.dtype.kind == "M" else values)]


def _time_key(keys: pd.DataFrame) -> Hashable | None:
    """The first key that is named for time, or holds dates."""
    for name in keys.columns:
        is_named = _TIME_NAME.search(str(name).replace("_", " "))
        if (is_named or keys[name].dtype.kind == "M") and _as_time(keys[name]) is not None:
            return name
    return None


def _as_time(column: pd.Series) -> np.ndarray | None:
    """Numbers as they are. Dates and labels such as `1921-1924` or `1925+` go by their first year,
    and share it evenly where several have the same."""
    code, values = pd.factorize(column)
    if np.any(code < 0):
        return None
    texts = [str(value) for value in values]
    time = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(time).all():
        ordered = pd.Series(texts).str.removesuffix("-").sort_values()  # 1925- before 1925+
        year = ordered.str.extract(f"({YEAR})")[0].astype(float)
        if year.isna().any():
            return None
        alike = year.groupby(year)
        time = (year + alike.cumcount() / alike.transform("size")).sort_index().to_numpy()
    return time[code]
