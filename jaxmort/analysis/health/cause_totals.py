"""Which of a population's causes, if any, stands for all of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.causes import names_all_causes, names_the_rest
from jaxmort.schedules.keys import describe


class Counts(NamedTuple):
    """Arrays are (populations, causes, intervals), and `known` has 0 for a missing count."""

    known: np.ndarray
    is_missing: np.ndarray
    is_listed: np.ndarray
    slack: np.ndarray  # (populations, intervals): how far rounding may move a sum


def places_of_totals(keys: pd.DataFrame, names: list[object], counts: Counts) -> np.ndarray:
    """For each population, the cause that is named as the total or is the sum of the rest; or −1.
    Each population is judged by its own rows."""
    known, is_missing, is_listed, slack = counts
    size, has_rows, each = known.sum(axis=2), is_listed.any(axis=2), np.arange(len(known))
    largest = size.argmax(axis=1)
    # A number such as 294 may be a code of the user's own, unless its cause is the largest.
    is_code = np.array([str(name).isdecimal() for name in names])
    is_named = has_rows & np.array(list(map(names_all_causes, names)))
    is_named &= ~is_code | (np.arange(len(names)) == largest[:, None])
    place = np.where(is_named.any(axis=1), np.where(is_named, size, -1).argmax(axis=1), -1)

    excess = 2 * known[each, largest] - known.sum(axis=1)
    is_blank = np.array([pd.isna(name) is True or name == "" for name in names])[largest]
    # Of two causes, one is often the larger at every age.
    may_be_total = (place < 0) & (np.count_nonzero(size, axis=1) > 2 - is_blank)
    may_be_total &= np.all((excess >= -slack) | is_missing[each, largest], axis=1)
    is_exact = ~is_missing.any(axis=1) & is_listed[each, largest]
    is_sum = may_be_total & np.all((excess <= slack) | ~is_exact, axis=1) & is_exact.any(axis=1)
    is_rest = np.array(list(map(names_the_rest, names)))[largest]
    place = np.where(is_sum, largest, place)
    for words, is_so in {
        "is the sum of the other causes in every cell, so it is taken for all causes. If it is "
        "not, add rows for 'All causes', and keep one level of the rest": is_sum,
        "has at least as many deaths as the other causes together, at every age, but counts as one "
        "more cause. If it is their total, label it 'All causes'": may_be_total
        & ~is_sum
        & ~is_rest,
    }.items():
        if is_so.any():
            first = int(is_so.argmax())
            name = "The cause without a name" if is_blank[first] else repr(names[largest[first]])
            warn(f"{name} {words} (first: {describe(keys, first)}).", DataWarning)
    return place
