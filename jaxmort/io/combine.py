"""Tidy frames from several files as one: more schedules below, more measures beside."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import filled_widths, key_columns, schedule_of
from jaxmort.io.keys import common_codes, group_rows
from jaxmort.io.measures import COUNTS
from jaxmort.io.names import MEASURES, can_fit
from jaxmort.io.table import Part, in_order
from jaxmort.io.widths import is_last_age

#: What may become a key, in this order, where parts repeat each other's schedules.
PART_LABELS = ("sheet", "file")


def combine(parts: Sequence[Part]) -> Part:
    """Stack parts that hold the same measures, and pair deaths with their exposures."""
    if can_fit(set.intersection(*(set(measures_of(part)) for part in parts))):
        return _stack(parts)
    groups: dict[tuple[str, ...], list[Part]] = {}
    for part in parts:
        groups.setdefault(measures_of(part), []).append(part)
    held = [name for measures in groups for name in measures]
    if len(set(held)) < len(held) or sum(map(can_fit, groups)) > 1:
        listed = "; ".join(f"{g[0].origin} has {', '.join(names)}" for names, g in groups.items())
        raise InputError(
            f"The tables hold different measures: {listed}. Read them apart, by name or with the "
            "`pattern` or `sheet` option."
        )
    stacks = sorted(map(_stack, groups.values()), key=lambda part: "deaths" not in part.frame)
    return reduce(_pair, stacks)


def labels_of(parts: Sequence[Part], name: str) -> list[str]:
    """Each part's "sheet" or "file", as a key that tells it from the others."""
    labels = [part.labels.get(name, "") for part in parts]
    if name == "file" and all(labels):  # files in different folders may share a name
        files = [part.origin.split(", sheet ")[0] for part in parts]
        return labels if len(set(labels)) == len(set(files)) else files
    return labels


def measures_of(part: Part) -> tuple[str, ...]:
    return tuple(name for name in MEASURES if name in part.frame.columns)


def concatenated(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return _in_one_piece(pd.concat(_with_like_keys(frames), ignore_index=True))


def _in_one_piece(frame: pd.DataFrame) -> pd.DataFrame:
    """Arrow keeps each file's text apart, and would join it again for every choice of rows."""
    for place, (_, column) in enumerate(frame.items()):
        if isinstance(column.array, pd.arrays.ArrowStringArray):
            joined = column.array.__arrow_array__().combine_chunks()
            frame.isetitem(place, pd.array(joined, dtype=column.dtype))
    return frame


def _stack(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    frame = concatenated([part.frame for part in parts])
    owner = np.repeat(np.arange(len(parts)), [len(part.frame) for part in parts])
    for name in PART_LABELS:
        labels = labels_of(parts, name)
        if len(set(labels)) > 1 and name not in frame.columns and _parts_overlap(frame, owner):
            frame.insert(0, name, pd.Index(labels).take(owner))
    if "width" in frame.columns:
        frame["width"] = filled_widths(frame)
    origin = f"{parts[0].origin} and {len(parts) - 1} more"
    return replace(parts[0], frame=in_order(frame), origin=origin)


def _parts_overlap(frame: pd.DataFrame, owner: np.ndarray) -> bool:
    """Whether two parts have the same age of the same schedule."""
    grouping = group_rows(frame, key_columns(frame))
    last_row = grouping.run_start + grouping.run_length - 1
    first_owner = owner[grouping.first_row][grouping.run_schedule]
    if np.array_equal(owner[last_row], first_owner):
        return False
    cells = pd.DataFrame({"schedule": grouping.row_schedule, "age": frame["age"], "owner": owner})
    return bool(cells.drop_duplicates().duplicated(["schedule", "age"]).any())


def _with_like_keys(frames: Sequence[pd.DataFrame]) -> Sequence[pd.DataFrame]:
    """A key that is text in one file (007) is text in all, though another has only 12."""
    kinds: dict[Hashable, set[bool]] = {}
    for frame in frames:
        keys = key_columns(frame)
        for name, dtype in frame.dtypes.items():
            if name in keys and name != "year":
                kinds.setdefault(name, set()).add(dtype.kind in "iuf")
    mixed = [name for name, seen in kinds.items() if len(seen) > 1]
    if not mixed:
        return frames
    return [f.astype({name: str for name in mixed if name in f.columns}) for f in frames]


def _pair(first: Part, second: Part) -> Part:
    left, right = _with_like_keys([first.frame, second.frame])
    both = f"{first.origin} and {second.origin}"
    keys = key_columns(left)
    if causes := [name for name in first.causes if name in keys and name not in right.columns]:
        right = left[causes].drop_duplicates().merge(right, how="cross")
    if set(keys) != set(key_columns(right)):
        raise _unlike_keys(left, right, both)
    if "deaths" in left.columns and "exposure" not in left.columns and "exposure" not in right:
        right = _mid_year(right, second.origin) if second.counts_on_new_year else right
        right = right.rename(columns={"population": "exposure"})
    if ("width" in left.columns) != ("width" in right.columns):
        left, right = (_with_widths(f, like=g) for f, g in [(left, right), (right, left)])
    if "width" in left.columns:
        left, right = _with_open_group(left, like=right), _with_open_group(right, like=left)
    labels = [*keys, "age", *["width"] * ("width" in left.columns)]
    if all(left[name].equals(right[name]) for name in labels):
        frame = left.assign(**{name: right[name] for name in MEASURES if name in right.columns})
    else:
        frame = _merge(left, right, labels, both)
    return replace(first, frame=in_order(frame), origin=both)


def _unlike_keys(left: pd.DataFrame, right: pd.DataFrame, both: str) -> InputError:
    odd = {n: f[n] for f, g in [(left, right), (right, left)] for n in key_columns(f) if n not in g}
    remedy = "Add the missing ones to the files, or give them the same names with `columns`."
    if all(column.nunique() == 1 for column in odd.values()):
        said = ", ".join(f"{name}={column.iloc[0]}" for name, column in odd.items())
        remedy += f" If both files are of {said}, give columns={dict.fromkeys(odd)}."
    return InputError(
        f"{both} cannot be paired: one has the keys {key_columns(left)} and the other "
        f"{key_columns(right)}. {remedy}"
    )


def _with_widths(frame: pd.DataFrame, like: pd.DataFrame) -> pd.DataFrame:
    if "width" in frame.columns:
        return frame
    # Where one file says 100+ and the other ends at 100, both mean the open group.
    cell = [*key_columns(frame), "age"]
    is_open = is_last_age(schedule_of(frame), frame["age"].to_numpy(float))
    open_cells = pd.MultiIndex.from_frame(like.loc[np.isinf(like["width"]), cell].astype(object))
    is_open[is_open] = pd.MultiIndex.from_frame(frame.loc[is_open, cell]).isin(open_cells)
    frame = frame.assign(width=np.where(is_open, np.inf, np.nan))
    return frame.assign(width=filled_widths(frame))


def _with_open_group(frame: pd.DataFrame, like: pd.DataFrame) -> pd.DataFrame:
    """Counts that run to 100+ added up from 85, where the other file of a pair ends in 85+."""
    keys, measures = key_columns(frame), [name for name in MEASURES if name in frame.columns]
    ends = [part[np.isinf(part["width"])] for part in (frame, like)]
    if not set(measures) <= set(COUNTS) or not ends[0]["age"].max() > ends[1]["age"].min():
        return frame
    schedule, theirs = common_codes(frame, ends[1], keys)
    start = ends[1]["age"].groupby(theirs).min().reindex(schedule).to_numpy()
    age, width = frame["age"].to_numpy(), frame["width"].to_numpy()
    is_open = np.isinf(width)
    # The groups must adjoin from that age to the end, or the sum would lack some of them.
    years = np.where(age >= start, np.where(is_open, start - age, width), 0)
    is_whole = (np.bincount(schedule, years) == 0) & (np.bincount(schedule, is_open) == 1)
    is_part = (age >= start) & is_whole[schedule]
    is_first = is_part & (age == start)
    sums = {
        name: frame[name].mask(
            is_first, np.bincount(schedule, frame[name].where(is_part, 0))[schedule]
        )
        for name in measures
    }
    frame = frame.assign(width=np.where(is_first, np.inf, width), **sums)
    return frame[is_first | ~is_part].reset_index(drop=True)


def _merge(left: pd.DataFrame, right: pd.DataFrame, on: list[Hashable], both: str) -> pd.DataFrame:
    if left.duplicated(on).any() or right.duplicated(on).any():
        raise InputError(f"{both} cannot be paired: an age is repeated. Remove the repeats.")
    unlike = {name: object for name in on if left[name].dtype.kind != right[name].dtype.kind}
    frame = left.astype(unlike).merge(right.astype(unlike), on=on).infer_objects()
    if frame.empty:
        apart = [name for name in on if len(right) and not set(left[name]) & set(right[name])]
        shown = [
            f" One has {n}={left[n].iloc[0]}, and the other {right[n].iloc[0]}." for n in apart
        ]
        raise InputError(
            f"{both} have no {', '.join(map(str, on))} in common.{''.join(shown[:1])} Pair files "
            "of one population, with the same ages and years."
        )
    if unmatched := len(left) + len(right) - 2 * len(frame):
        rows = pd.concat([left[on], right[on]]).drop_duplicates(keep=False)
        example = ", ".join(f"{name}={rows[name].iloc[0]}" for name in on)
        lost = left["deaths"].sum() - frame["deaths"].sum() if "deaths" in left.columns else 0
        warn(
            f"{both}: rows that only one of them has are left out ({unmatched:,}), as {example}."
            + f" They hold {round(lost, 2):,.10g} deaths." * bool(lost > 0.005),
            DataWarning,
        )
    return frame


def _mid_year(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    """The mean of each 1 January population and the next."""
    if "year" not in frame.columns or frame["year"].dtype.kind != "i":
        raise InputError(f"{origin} counts people on 1 January, which is no exposure to risk.")
    labels = [name for name in frame.columns if name != "population"]
    following = frame.assign(year=frame["year"] - 1).rename(columns={"population": "next"})
    paired = frame.merge(following, on=labels)
    return paired[labels].assign(population=(paired["population"] + paired["next"]) / 2)
