"""Exports that can be finished only when all the files are known.

A download may come in several files, a population may stand beside it, and what one file's title
says of all its rows may differ in the next.
"""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from jaxmort.io.ages import key_columns
from jaxmort.io.combine import concatenated, measures_of
from jaxmort.io.keys import group_rows
from jaxmort.io.sources import blaming
from jaxmort.io.table import Part, in_order

_PEOPLE = {"exposure", "population"}
#: Files of one download differ only in a number at the end of their names.
_FILE_NUMBER = r"-[0-9]+$"


def finished(parts: Iterable[Part]) -> Iterator[Part]:
    """The parts, of which those that depend on others are held back to the end."""
    waiting, columns, has_people = [], set(), False
    for part in parts:
        columns.update(part.frame.columns)
        has_people |= set(measures_of(part)) <= _PEOPLE
        if part.finish or part.stated:
            waiting.append(part)
        else:
            yield part
    for alike in _grouped(_with_stated_keys(waiting, columns), _layout):
        for part in _downloads(alike) if alike[0].finish else alike:
            if has_people and "deaths" in part.frame and not _PEOPLE & set(part.frame):
                # Populations that are given are better than those that the rates imply.
                part = replace(part, frame=part.frame.drop(columns="rate", errors="ignore"))
            with blaming(part.origin):
                frame = part.finish(part) if part.finish else part.frame
            yield replace(part, frame=in_order(frame))


def _with_stated_keys(parts: Sequence[Part], columns: Collection[Hashable]) -> list[Part]:
    """What a title says becomes a key if another file says otherwise, or has that key."""
    labels: dict[str, set[str]] = {}
    for name, label in (item for part in parts for item in part.stated.items()):
        labels.setdefault(name, set()).add(label)
    keys = [name for name in labels if name in columns or len(labels[name]) > 1]
    added = [{k: p.stated[k] for k in keys if k in p.stated and k not in p.frame} for p in parts]
    return [replace(p, frame=p.frame.assign(**new)) for p, new in zip(parts, added, strict=True)]


def _layout(part: Part) -> Hashable:
    return part.finish, frozenset(key_columns(part.frame)) - set(part.spare_keys)


def _grouped(parts: Sequence[Part], label: Callable[[Part], Hashable]) -> list[list[Part]]:
    groups: dict[Hashable, list[Part]] = {}
    for part in parts:
        groups.setdefault(label(part), []).append(part)
    return list(groups.values())


def _downloads(parts: Sequence[Part], are_one_download: bool = False) -> list[Part]:
    """All the parts as one. Where they disagree about a cell, each download, or else each file."""
    if whole := _joined(parts):
        return [whole]
    if are_one_download:
        return [part for one in parts for part in _downloads([one])]
    downloads = _grouped(parts, lambda part: re.sub(_FILE_NUMBER, "", part.labels["file"]))
    return [part for files in downloads for part in _downloads(files, True)]


def _joined(parts: Sequence[Part]) -> Part | None:
    """One row for each cell, whose measures may come from different files."""
    if len(parts) == 1:
        return replace(parts[0], frame=_without_spare_keys(parts[0].frame, parts[0].spare_keys))
    frame = _without_spare_keys(concatenated([part.frame for part in parts]), parts[0].spare_keys)
    if "deaths" in frame and "population" in frame:
        people = frame.pop("population")
        frame["exposure"] = frame["exposure"].fillna(people) if "exposure" in frame else people
    labels = [*key_columns(frame), *frame.columns.intersection(["age", "width"])]
    grouping = group_rows(frame, labels)
    cells = frame.drop(columns=labels).groupby(grouping.row_schedule)
    values = cells.max()
    if (cells.min() < values).any(axis=None):
        return None
    frame = frame[labels].take(grouping.first_row).reset_index(drop=True).join(values)
    return replace(parts[0], frame=frame, origin=f"{parts[0].origin} and {len(parts) - 1} more")


def _without_spare_keys(frame: pd.DataFrame, spare: Sequence[Hashable]) -> pd.DataFrame:
    """Without the codes that tell no namesakes apart."""
    for code in [name for name in spare if name in frame]:
        coded = frame[frame[code].notna()]
        names = [name for name in key_columns(frame) if name not in spare]
        if any((coded.groupby(name)[code].nunique() <= 1).all() for name in names):
            frame = frame.drop(columns=code)
    return frame
