"""Lives matched to the schedules or the series of a basis, by their keys."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.valuation.lives import Lives
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.keys import group_rows
from jaxmort.io.names import key_role


def matched(
    lives: Lives,
    keys: pd.DataFrame,
    among: np.ndarray | None = None,
    given: Mapping[Hashable, Any] | None = None,
) -> np.ndarray:
    """For each life, the first row of the `keys`, `among` those allowed, that agrees with it. The
    lives' values of some keys may be `given`."""
    keys = keys.drop(columns="age", errors="ignore")  # one that `at` has kept bears on no curve
    among = np.arange(len(keys)) if among is None else among
    among = among[np.sort(group_rows(keys.iloc[among], list(keys)).first_row)]
    found, theirs = np.zeros(len(lives.age), int), np.zeros(len(among), int)
    absent, shown = [], []
    for key, column in keys.iloc[among].items():
        codes, known = pd.factorize(column, use_na_sentinel=False)
        is_given = given is not None and key in given
        place = known.get_indexer(given[key]) if given and is_given else _places(lives, key, known)
        if place is None:
            absent += [key] * (len(known) > 1)
            continue
        shown.append((key, known, place))
        theirs, pairs = pd.factorize(theirs * len(known) + codes)
        is_lost = (found < 0) | (place < 0)
        found = pd.Index(pairs).get_indexer(np.where(is_lost, -1, found * len(known) + place))
    if theirs.max() + 1 < len(among):
        raise _needs(absent[0], keys[absent[0]])
    for life in np.flatnonzero(found < 0):
        words = ", ".join(f"{key}={known[place[life]]}" for key, known, place in shown)
        raise InputError(
            f"The basis has no rates for {words}, as {lives.name(life)} needs. Add them."
        )
    return among[found]


def covariates_of(
    lives: Lives, fitted: pd.DataFrame, chosen: pd.DataFrame, given: Mapping[Hashable, Any]
) -> pd.DataFrame:
    """Each life's value of the `fitted` keys. A key that has one value among those `chosen` may be
    absent from the members, and some are `given`."""
    found: dict[Hashable, Any] = {}
    for key, column in fitted.items():
        is_one = key in chosen and chosen[key].nunique() == 1
        if key in given:
            found[key] = given[key]
        elif column.dtype.kind in "iuf" and _is_dated(lives, key):
            found[key] = np.floor(lives.year or 0)
            _warn_of_strays(lives, key, found[key], column)
        elif not lives.has(key):
            if not is_one:
                raise _needs(key, column)
            found[key] = chosen[key].iloc[0]
        elif column.dtype.kind in "iuf":
            is_select = key == "duration" and column.nunique() > 1
            found[key] = _ultimate(lives, column.max()) if is_select else lives.numbers(key)
            _warn_of_strays(lives, key, found[key], column)
        else:
            known = pd.Index(column.drop_duplicates().tolist())
            found[key] = pd.Categorical.from_codes(lives.levels(key, known), known, validate=False)
    return pd.DataFrame(found, pd.RangeIndex(len(lives.age)), copy=False)


def nearest(
    ours: np.ndarray, theirs: np.ndarray, kinds: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """For each of our points, the nearest of theirs that is of its kind."""
    from scipy.spatial import KDTree

    scale = theirs.std(axis=0) + 1e-100
    ours = ours.clip(theirs.min(axis=0), theirs.max(axis=0))
    apart = 1e3 * len(theirs)  # further than any two points of one kind can be
    points = [
        np.c_[apart * kind, each / scale] for kind, each in zip(kinds, (ours, theirs), strict=True)
    ]
    return KDTree(points[1]).query(points[0])[1]


def _is_dated(lives: Lives, key: Hashable) -> bool:
    return lives.year is not None and key_role(key) == "year"


def _places(lives: Lives, key: Hashable, known: pd.Index) -> np.ndarray | None:
    """Each life's place among the values of a key; None if the members do not say."""
    if _is_dated(lives, key) and len(known) > 1:
        years = pd.to_numeric(known.astype(object), errors="coerce").to_numpy(float)
        for found in np.flatnonzero(years == np.floor(lives.year or 0)):
            return np.full(len(lives.age), found)
        raise InputError(
            f"The basis has no {key!r} {lives.year:g}. Forecast it, or select one {key!r} of it."
        )
    if not lives.has(key) or _is_dated(lives, key):
        return None
    if key == "duration" and known.dtype.kind in "iuf" and len(known) > 1:
        return known.get_indexer(_ultimate(lives, known.max()))
    return lives.levels(key, known)


def _ultimate(lives: Lives, longest: float) -> np.ndarray:
    for life in np.flatnonzero(lives.numbers("duration") < longest):
        raise InputError(
            f"The select rates of {lives.name(life)} would hold for life. To value on the ultimate "
            f"rates, give every member a 'duration' of {longest:g} or more."
        )
    return np.full(len(lives.age), longest)


def _needs(key: Hashable, values: pd.Series) -> InputError:
    is_dated = key_role(key) == "year" and values.dtype.kind in "iuf"
    also = ", give the `year` of the valuation" * is_dated
    return InputError(
        f"The basis differs by {key!r}. Give the members a column for it{also}, or select one "
        f"{key!r} of the basis, such as {values.tolist()[-1]!r}."
    )


def _warn_of_strays(lives: Lives, key: Hashable, values: Any, fitted: pd.Series) -> None:
    """Warn of values far outside the fitted range, such as pensions in other units."""
    low, high, values = float(fitted.min()), float(fitted.max()), np.atleast_1d(values)
    is_far = (
        (values < 2 * low - high) | (values > 2 * high - low) | (values > 0) & (values < low / 5)
    )
    if len(far := np.flatnonzero(is_far)):
        warn(
            f"The basis was fitted to {key!r} from {low:g} to {high:g}, and its formula is carried "
            f"far beyond that (first: {values[far[0]]:g} for {lives.name(far[0])}).",
            DataWarning,
        )
