"""The Society of Actuaries' tables of q, as CSV or XTbML: aggregate, or select and ultimate."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.numbers import to_numbers
from jaxmort.io.options import Options
from jaxmort.io.sources import Source
from jaxmort.io.table import Table

_CORNER = "Row\\Column"
_NOT_MORTALITY = re.compile(
    r"projection|improvement|lapse|termination|claim|remarriage|factor", re.I
)


class _Block(NamedTuple):
    axes: list[str]
    scaling: str  # the power of ten by which the values were multiplied
    cells: list[tuple[str, str, str]]  # age, duration and value


def parse(text: str, source: Source, options: Options) -> Table | None:
    """A select table's `age` is the attained age, and its last duration is the ultimate one."""
    if re.match(r"\s*<", text) and "<XTbML" in text:
        content, blocks = _from_xml(text)
    elif re.match(r"\W*Table Name:", text) and _CORNER in text:
        content, blocks = _from_csv(text)
    else:
        return None
    if _NOT_MORTALITY.search(content):
        raise InputError(f"This table holds {content!r}, not probabilities of death.")
    frames = [_frame(block, options) for block in blocks if block.cells]
    if not frames:
        raise InputError("The file has no table with values.")
    select = [frame for frame in frames if "duration" in frame]
    if len(select) == 1 and len(frames) == 2:
        ultimate = select[0]["duration"].max() + 1
        frames = [f if "duration" in f else f.assign(duration=ultimate) for f in frames]
    elif len(frames) > 1:
        frames = [frame.assign(table=number) for number, frame in enumerate(frames, 1)]
    frame = pd.concat(frames, ignore_index=True)
    return Table(frame.set_axis(range(1, len(frame) + 1)), source, has_types=True)


def _frame(block: _Block, options: Options) -> pd.DataFrame:
    axes = [axis.strip().lower() for axis in block.axes]
    if axes not in (["age"], ["age", "duration"]):
        raise InputError(f"A table runs by {' and '.join(block.axes)}, not by age and duration.")
    cells = pd.DataFrame(block.cells, columns=["age", "duration", "probability"], dtype=object)
    cells["scaling"] = block.scaling or "0"
    age, duration, q, scaling = to_numbers(cells, cells.columns, decimal=options.decimal).values()
    frame = pd.DataFrame({"age": age, "probability": q / 10**scaling})
    if len(axes) == 2:
        frame = frame.assign(age=age + duration - duration.min(), duration=duration.astype(int))
    frame = frame[~np.isnan(q)]
    if not options.per and (frame["probability"] > 1).any():
        raise InputError("Some values are above 1. If they are per 1,000, give the `per` option.")
    frame = frame.assign(age=whole_if_possible(frame["age"].to_numpy()))
    return frame.sort_values(list(reversed(axes)))


def _from_csv(text: str) -> tuple[str, list[_Block]]:
    separator = max(",;\t", key=text[text.index(_CORNER) :][:200].count)
    content, blocks = "", [_Block(["age"], "", [])]
    durations: list[str] = []
    for label, *rest in _rows(text, separator):
        if label.startswith("Table #"):
            blocks, durations = [*blocks, _Block(["age"], "", [])], []
        elif label.startswith("Content Type"):
            content = rest[0]
        elif label.startswith("Scaling Factor"):
            blocks[-1] = blocks[-1]._replace(scaling=rest[0])
        elif label.endswith("->id:"):
            blocks[-1] = blocks[-1]._replace(axes=list(filter(None, rest)))
        elif label == _CORNER:
            durations = list(filter(None, rest))
            if len(durations) > 1 and len(blocks[-1].axes) == 1:
                blocks[-1].axes.append("duration")
        elif durations:
            if any(rest[len(durations) :]):
                raise InputError(f"The row of age {label} has more cells than its header.")
            blocks[-1].cells.extend((label, *cell) for cell in zip(durations, rest, strict=False))
    return content, blocks


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    try:
        for row in csv.reader(io.StringIO(text), delimiter=separator):
            if any(row):
                yield [*(cell.strip() for cell in row), ""]
    except csv.Error as error:
        raise InputError(f"The rows cannot be split into cells ({error}).") from None


def _from_xml(text: str) -> tuple[str, list[_Block]]:
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError("The XML declares a document type or entities, which are never expanded.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"The XML is damaged ({error}). Download it again.") from None
    blocks = []
    for table in root.iterfind("{*}Table"):
        axes = [axis.get("id", "") for axis in table.iterfind("{*}MetaData/{*}AxisDef")]
        cells = [
            (outer.get("t", ""), y.get("t", ""), y.text or "")
            if len(axes) > 1
            else (y.get("t", ""), "1", y.text or "")
            for outer in table.iterfind("{*}Values/{*}Axis")
            for y in outer.iterfind(".//{*}Y")
        ]
        blocks.append(_Block(axes, table.findtext("{*}MetaData/{*}ScalingFactor", ""), cells))
    return root.findtext(".//{*}ContentType", ""), blocks
