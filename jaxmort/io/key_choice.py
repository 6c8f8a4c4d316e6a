"""Which columns tell schedules apart, where the user has not said."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.keys import Grouping, group_rows
from jaxmort.io.labels import age_of
from jaxmort.io.names import is_note, name_of

#: Rows in a part of a schedule that is more likely an age group than a population.
_SHORT = 10
_AGE = re.compile(r"(?<![a-z])age(?!n)")  # but not "agency"
_POPULATION = re.compile(
    r"(sex|gender|country|nation|region|state|province|county|district|municipality|city|town"
    r"|area|place|location|geo|population|portfolio|scheme)([ _.]?(name|code|id))?"
)
_DURATION = re.compile(r"(?<![a-z])dur|policy.?year|select")
_REMARK = re.compile(r"flag|status|quality|source|method|label|note|comment")


def infer_keys(
    frame: pd.DataFrame, candidates: Sequence[Hashable]
) -> tuple[list[Hashable], Grouping]:
    """The candidates that tell schedules apart, as opposed to notes on single ages.

    A label such as `age_group`, a flag or one more measure would only cut schedules up.
    """
    keys, grouping = list(candidates), group_rows(frame, candidates)
    if len(grouping.first_row) == 1 or _share_an_age(frame["age"].to_numpy(), grouping):
        return keys, grouping
    by_variety = sorted(candidates, key=lambda name: frame[name].nunique())
    if grouping.is_mostly_single_rows:
        keys = []
        for name in by_variety:
            if not group_rows(frame, [*keys, name]).is_mostly_single_rows:
                keys.append(name)
        keys = [name for name in candidates if name in keys]
        grouping = group_rows(frame, keys)
    age = pd.factorize(frame["age"], sort=True, use_na_sentinel=False)[0]
    for name in [name for name in reversed(by_variety) if name in keys]:
        others = [key for key in keys if key != name]
        coarser = group_rows(frame, others)
        if _only_cuts_up(name, coarser, grouping, age) and not _is_select(frame, name, coarser):
            keys, grouping = others, coarser
    for name in [name for name in by_variety if name not in keys and _is_label(frame, name)]:
        more = [key for key in candidates if key in keys or key == name]
        finer = group_rows(frame, more)
        if _names_populations(frame, name, grouping, finer, age):
            keys, grouping = more, finer
    return keys, grouping


def warn_of_doubtful(
    frame: pd.DataFrame, left_out: Sequence[Hashable], keys: Sequence[Hashable]
) -> None:
    """Say so if a column was taken for a note on ages, though it might name populations."""
    for name in left_out:
        if frame[name].dtype.kind in "iu" or not _is_label(frame, name):
            continue
        if is_note(name) or _REMARK.search(str(name).lower()):
            continue
        parts = group_rows(frame, [*keys, name])
        is_cut = len(parts.first_row) > len(group_rows(frame, keys).first_row)
        if is_cut and not _spells_ages(frame, name, parts):
            warn(
                f"Column {name!r} is taken for a note on ages, so its rows are joined into one "
                "schedule. Name the columns that tell schedules apart in `by`; by=[] names none.",
                DataWarning,
            )


def is_about_ages(name: Hashable) -> bool:
    """Whether a heading says that its column is a label of age, or a remark."""
    text = str(name).lower()
    return is_note(name) or name_of(name).role == "age" or bool(_REMARK.fullmatch(text))


def _is_label(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether a column could name populations. Flags have blanks, and measures have fractions."""
    column = frame[name]
    if _POPULATION.fullmatch(str(name).lower()):
        return True
    if column.dtype.kind in "bfmM" or _AGE.search(str(name).lower()):
        return False
    return not (column.isna().any() or column.isin([""]).any())


def _names_populations(
    frame: pd.DataFrame, name: Hashable, whole: Grouping, parts: Grouping, age: np.ndarray
) -> bool:
    """Whether labels that make many short parts are keys all the same: by their heading, or
    because the short parts are the neighbours of long ones."""
    if _POPULATION.fullmatch(str(name).lower()):
        return True
    part, owner = parts.row_schedule, whole.row_schedule
    size = np.bincount(part)
    cell = owner * (age.max() + 1) + age
    if not pd.Index(cell).is_unique:
        return bool(np.mean(size[part] > 1) > 0.5)
    is_main = (size > _SHORT) & (2 * size > np.bincount(owner)[owner[parts.first_row]])
    is_main &= size < np.bincount(owner)[owner[parts.first_row]]
    is_main &= (frame[name].iloc[parts.first_row] != 0).to_numpy(bool)  # as a count often is
    if not is_main.any() or _stretches(part, cell) > len(size):
        return False
    return not _spells_ages(frame, name, parts)


def _is_select(frame: pd.DataFrame, name: Hashable, whole: Grouping) -> bool:
    """Whether durations follow several ages at entry, such as 42, 47 and 52, whose attained ages
    interleave. Those of one cohort never start again, and mean durations do not keep pace."""
    if not _DURATION.search(str(name).lower()):
        return False
    owner, age = whole.row_schedule, frame["age"].to_numpy(float, na_value=np.nan)
    order = np.lexsort((age, owner))
    labels = frame[name].astype(str).str.extract(r"([0-9]+)", expand=False).astype(float)
    duration = labels.to_numpy()[order]
    is_ultimate = np.minimum(duration[:-1], duration[1:]) == labels.max()
    is_step = (np.diff(owner[order]) == 0) & ~is_ultimate
    rise, years = np.diff(duration)[is_step], np.diff(age[order])[is_step]
    keeps_pace = np.count_nonzero(rise == years) > 0.8 * np.count_nonzero(rise >= 0)
    return bool(keeps_pace and np.any(rise < 0))


def _spells_ages(frame: pd.DataFrame, name: Hashable, parts: Grouping) -> bool:
    """Whether each label, such as 60-64 or 60, is an age near the first of its rows."""
    first = frame["age"].groupby(parts.row_schedule).min().to_numpy(float, na_value=np.nan)
    codes, labels = pd.factorize(frame[name].iloc[parts.first_row], use_na_sentinel=False)
    starts = np.array([age_of(label).start for label in labels[:1000]])
    return len(starts) == len(labels) and bool(np.mean(np.abs(starts[codes] - first) < 5) > 0.8)


def _stretches(part: np.ndarray, cell: np.ndarray) -> int:
    """How many unbroken ranges of age the parts make."""
    return 1 + int(np.count_nonzero(np.diff(part[np.argsort(cell)])))


def _share_an_age(age: np.ndarray, grouping: Grouping) -> bool:
    """Whether all the schedules have one age in common, so that none is a part of another."""
    first_ages = age[grouping.first_row]
    if np.all(first_ages == first_ages[0]):
        return True
    schedule, count = grouping.row_schedule, len(grouping.first_row)
    shortest = np.argmin(np.bincount(schedule))
    return bool(np.bincount(schedule[age == age[grouping.first_row[shortest]]], None, count).all())


def _only_cuts_up(name: Hashable, whole: Grouping, parts: Grouping, age: np.ndarray) -> bool:
    """Whether no age repeats without a column, and its parts do not look like populations that
    merely cover different ages: they interleave, are many and short, or are named for age."""
    count, added = len(parts.first_row), len(parts.first_row) - len(whole.first_row)
    if added == 0:
        return False
    cell = whole.row_schedule * (age.max() + 1) + age
    if not pd.Index(cell).is_unique:
        return False
    is_named = _AGE.search(str(name).lower()) is not None
    is_woven = _stretches(parts.row_schedule, cell) > count
    return is_named or is_woven or (added > 3 and len(age) <= _SHORT * count)
