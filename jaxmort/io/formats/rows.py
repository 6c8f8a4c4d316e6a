"""Which rows below a header are data, which are remarks, and which are faults."""

import re

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import age_labels
from jaxmort.io.formats.header import Header
from jaxmort.io.labels import Kind, age_of, sex_in_title, sex_of
from jaxmort.io.names import holds_numbers, key_name, name_of
from jaxmort.io.numbers import is_number
from jaxmort.io.tidy import flatten
from jaxmort.io.wide import age_headings

_FLAG = re.compile(r" ?[a-z*]{1,3}$")
REMARK = re.compile(r"[#*†©(\[]|(data )?(sources?|notes?|footnotes?)\b", re.I)


def cut_out(header: Header, cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows of data under their headings, and the text of the other rows.

    `cells` has one more column than the header, for whatever a row has beyond it. A cell is
    missing where its row ends early.
    """
    if header.publisher:
        return _exported(header, cells), []
    header, cells = _unfolded(header, cells)
    headings = header.headings
    numeric = [i for i, heading in enumerate(headings) if heading and holds_numbers(heading)]
    if header.age is None:
        ages = age_headings(headings)
        numeric = [i for i, heading in enumerate(headings) if heading in ages]
        is_data = np.array([any(map(is_number, row)) for row in cells[numeric].to_numpy()], bool)
    else:
        codes, labels = age_labels(cells[header.age])
        is_data = np.array([age_of(cell).kind is not Kind.OTHER for cell in labels], bool)[codes]
    footnotes = {}
    if not is_data.all():
        others = np.flatnonzero(~is_data)
        others = others[_is_filled(cells.iloc[others])]
        rows = cells.iloc[others].to_numpy(object, na_value="")
        end = np.flatnonzero(is_data).max(initial=-1)
        for place, row in zip(others, rows, strict=True):
            texts = [str(cell) for cell in row]
            if _is_faulty_data(texts, header, numeric, place > end >= 0, cells.index[place]):
                is_data[place] = True
            elif any(texts):
                footnotes[cells.index[place]] = ", ".join(filter(None, texts))
        cells = cells[is_data]
    if cells.empty:
        raise InputError("The table has a header and no rows of data.")
    refuse_ragged(cells, len(headings), numeric)
    kept = {
        place: heading or f"Unnamed: {place}"
        for place, heading in enumerate(headings)
        if heading or (heading is not None and (cells[place].fillna("") != "").any())
    }
    names = pd.Index(list(kept.values()), tupleize_cols=False)
    frame = flatten(cells[list(kept)].set_axis(names, axis=1))
    return _with_sections(frame, header.title, footnotes), list(footnotes.values())


def _exported(header: Header, cells: pd.DataFrame) -> pd.DataFrame:
    """The rows of a known export, which fill most of their cells, as remarks do not."""
    named = {place: heading for place, heading in enumerate(header.headings) if heading}
    is_data = (2 * (cells.fillna("") != "").sum(axis=1) > len(named)).to_numpy(bool, copy=True)
    is_data &= ~cells[1].isin(header.cells[1:2]).to_numpy(bool)  # the header again
    starts = set(cells[0][is_data].unique()) - {""}
    others = np.flatnonzero(~is_data & _is_filled(cells))
    for place, row in zip(others, cells.iloc[others].to_numpy(object, na_value=""), strict=True):
        is_data[place] = row[0] in starts or sum(map(is_number, row)) > 1
    for last in np.flatnonzero(is_data)[-1:]:  # a spreadsheet's row of sums
        label = cells[0].iloc[last]
        is_data[last] = age_of(label).kind is not Kind.TOTAL or (cells[0] == label).sum() > 1
    if not is_data.any():
        raise InputError("The table has a header and no rows of data.")
    cells = cells[is_data]
    refuse_ragged(cells, len(header.headings), list(named))
    return cells[list(named)].set_axis(list(named.values()), axis=1)


def _unfolded(header: Header, cells: pd.DataFrame) -> tuple[Header, pd.DataFrame]:
    """A table that is printed in several blocks side by side, with each put below the last."""
    named = [place for place, heading in enumerate(header.headings) if heading]
    ages = [
        i
        for i, place in enumerate(named)
        if header.headings[place] == header.headings[header.age or 0]
    ]
    if header.age is None or len(ages) < 2 or len(named) < len(ages) * (ages[1] - ages[0]):
        return header, cells
    lead = len(named) - len(ages) * (ages[1] - ages[0])
    blocks = np.reshape(named[lead:], (len(ages), -1)).tolist()
    names = [[header.headings[place] for place in block] for block in blocks]
    labels = [set(cells[named[age]].dropna()) - {"", header.cells[named[age]]} for age in ages]
    if names != names[:1] * len(names) or len(set.union(*labels)) < sum(map(len, labels)):
        return header, cells
    kept, parts = [*named[:lead], *blocks[0]], []
    for block in blocks:
        part = cells[[*named[:lead], *block, len(header.headings)]]
        parts.append(part.set_axis(range(len(kept) + 1), axis=1)[_is_filled(cells[block])])
    headings, typed = [header.headings[i] for i in kept], [header.cells[i] for i in kept]
    return header._replace(headings=headings, age=kept.index(header.age), cells=typed), pd.concat(
        parts
    )


def _is_filled(cells: pd.DataFrame) -> np.ndarray:
    return (cells.notna() & (cells != "")).any(axis=1).to_numpy(bool)


def _with_sections(frame: pd.DataFrame, title: list[str], remarks: dict[int, str]) -> pd.DataFrame:
    """A row that says only "Females" gives the sex of the rows below it."""
    starts = {
        row: text for row, text in remarks.items() if sex_of(text) and row < frame.index.max()
    }
    if not starts or "sex" in map(key_name, frame.columns):
        return frame
    sexes = np.array([sex_in_title(title) or "", *starts.values()], object)
    return frame.assign(sex=sexes[np.searchsorted(list(starts), frame.index)])


def _is_faulty_data(
    row: list[str], header: Header, numeric: list[int], is_below: bool, number: int
) -> bool:
    """Whether a row without a readable age is data to complain of, rather than a remark."""
    age = "" if header.age is None else row[header.age]
    if name_of(age).role == "age":
        if [cell.lstrip("\ufeff") for cell in row[: len(header.cells)]] != list(header.cells):
            raise InputError(
                f"Row {number} starts a second table with other headings. Give each table a "
                "file or sheet of its own."
            )
        return False
    figures = [is_number(_FLAG.sub("", row[place])) for place in numeric or range(len(row))]
    is_total = not age and any(age_of(cell).kind is Kind.TOTAL for cell in row[:1])
    if not any(figures) or is_total or REMARK.match(row[0]):
        return False
    is_sentence = len(age.split()) > 2 and not age[0].isdigit()
    return not (is_below and is_sentence) or all(figures)


def refuse_ragged(cells: pd.DataFrame, width: int, numeric: list[int]) -> None:
    beyond = cells[width].dropna()
    if len(beyond):
        raise InputError(
            f"Row {beyond.index[0]} has more cells than the header's {width}, ending in "
            f"{beyond.iloc[0][:40]!r}. Put quotes round any number or name with a separator in it."
        )
    is_short = cells[max(numeric, default=0)].isna()
    if is_short.any():
        raise InputError(
            f"Row {is_short.idxmax()} has fewer cells than the header's {width}. The file may be "
            "cut short; a missing value needs an empty cell or a '.'."
        )
