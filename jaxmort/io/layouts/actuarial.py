"""The Society of Actuaries' tables, as CSV or XTbML: aggregate, select or by calendar year."""

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.formats.delimited import split_rows
from jaxmort.io.layouts.selection import with_attained_ages
from jaxmort.io.limits import MAX_AGE
from jaxmort.io.names import name_of
from jaxmort.io.numbers import is_number, to_numbers
from jaxmort.io.options import Options
from jaxmort.io.sources import NothingToFit, Source
from jaxmort.io.table import Table

_CORNER = "Row\\Column"
_MORTALITY = r"(?!.*(improv|project|factor)).*(mortality|cso|life|adb)|$"
#: Some tables have a type of mortality, though their own words say that they are something else.
_NOT_DEATHS = r"\b(factors|remarriage|lapses?)\b"
_NOT_YEARLY = r"\b(weekly|monthly|quarterly)( \w+){0,2} rates"
#: Survivors rise at under this share of ages, and probabilities at most of them.
_MISPRINTS = 0.1


@dataclass
class _Block:
    """One of a file's tables, as it is written."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    firsts: list[str] = field(default_factory=list)  # the lowest value of each axis
    scaling: str = ""  # the power of ten by which the values were multiplied
    cells: list[tuple[str, str, str]] = field(default_factory=list)  # row, column and value


@dataclass
class _File:
    name: str = ""
    content: str = ""
    blocks: list[_Block] = field(default_factory=list)


def parse(text: str, source: Source, options: Options) -> Table | None:
    """A select table's `age` is the attained age, and its last duration is the ultimate one."""
    if re.match(r"\s*<", text) and re.search(r"<(\w+:)?XTbML", text):
        file = _from_xml(text)
    elif _CORNER in text and re.search(r"(?i)Table Name", text):
        file = _from_csv(text)
    else:
        return None
    _refuse_other_content(file)
    frames = [(block, _cells(block, options)) for block in file.blocks if block.cells]
    frames = [(block, frame) for block, frame in frames if len(frame)]
    if not frames:
        raise InputError("The file has no table with values.")
    blocks, written = zip(*_joined(frames), strict=True)
    tables = with_attained_ages(written, [block.description for block in blocks], str(source))
    measure = _measure(file, tables, options)
    tables = [_with_widths(table, file, measure, str(source)) for table in tables]
    select = [table for table in tables if "duration" in table]
    if len(tables) == 2 and len(select) == 1:
        ultimate = select[0]["duration"].max() + 1
        tables = [t if "duration" in t else t.assign(duration=ultimate) for t in tables]
    durations = [duration for t in tables if "duration" in t for duration in set(t["duration"])]
    are_parts = all("duration" in t for t in tables) and len(set(durations)) == len(durations)
    if len(tables) > 1 and not are_parts:
        tables = [table.assign(table=number) for number, table in enumerate(tables, 1)]
    frame = pd.concat(tables, ignore_index=True).rename(columns={"value": measure})
    frame["age"] = whole_if_possible(frame["age"].to_numpy())
    if "width" in frame:
        frame["width"] = frame["width"].fillna(1.0)
    if re.search(r"\badb\b", file.content, re.I):
        warn(f"{source} holds the chance of accidental death only, not of any death.", DataWarning)
    return Table(frame.set_axis(range(1, len(frame) + 1)), source, has_types=True)


def _refuse_other_content(file: _File) -> None:
    if not re.match(_MORTALITY, file.content, re.I):
        raise NothingToFit(f"This table holds {file.content!r}, not probabilities of death.")
    if found := re.search(_NOT_DEATHS, file.name, re.I):
        raise NothingToFit(f"This table holds {found[0].lower()}, not deaths: {file.name!r}.")
    for block in file.blocks:
        if found := re.search(_NOT_YEARLY, block.description, re.I):
            raise NothingToFit(f"This table holds {found[0]!r}, not yearly probabilities of death.")


def _cells(block: _Block, options: Options) -> pd.DataFrame:
    """A block's values by `age` as written, and by `duration` or `year` if it has either."""
    cells = pd.DataFrame(block.cells, columns=["row", "column", "value"], dtype=object)
    cells = cells.set_axis(cells["row"]).assign(scaling=block.scaling or "0")
    names = [_axis_name(axis) for axis in block.axes or ["age"]]
    if sorted(names) not in (["age"], ["age", "duration"], ["age", "year"]):
        raise InputError(f"A table runs by {' and '.join(block.axes)}, not by age and duration.")
    if len(names) == 1 or cells["column"].nunique() == 1:
        # An ultimate table declares its one duration, and need not repeat it beside the values.
        cells["column"] = "".join(block.firsts[1:2]) or cells["column"].iloc[0] or "1"
    row, column, value, scaling = to_numbers(
        cells, cells.columns, decimal=options.decimal, missing=options.missing
    ).values()
    if not np.isfinite([row, column, scaling]).all() or np.abs(scaling).max() > 20:
        raise InputError("A value lacks its age, duration or scale. Download the table again.")
    if "year" in names:  # the two axes are sometimes named the wrong way round
        names = ["year", "age"] if row.min() > MAX_AGE else ["age", "year"]
        if max(row.min(), column.min()) <= MAX_AGE:
            raise InputError("A table runs by age and year, but its years are no calendar years.")
    frame = pd.DataFrame(dict(zip(names, (row, column), strict=False)))
    frame = frame.astype({name: int for name in names if name != "age"})
    return frame.assign(value=value / 10**scaling).dropna()


def _axis_name(axis: str) -> str:
    if re.match(r"\W*du", axis, re.I):  # one published table has "Duation"
        return "duration"
    return "age" if re.search(r"\bage\b", axis, re.I) else axis.strip().lower()


def _joined(frames: list[tuple[_Block, pd.DataFrame]]) -> list[tuple[_Block, pd.DataFrame]]:
    """A table whose ages change their step is written in several blocks, one for each step."""
    tables = frames[:1]
    for block, frame in frames[1:]:
        first, earlier = tables[-1]
        subjects = {re.split(r"(?i)\bminimum\b", b.description)[0].strip() for b in (first, block)}
        steps = {np.diff(np.unique(f["age"]))[:1].sum() for f in (earlier, frame)}
        others = [
            set(map(tuple, f.drop(columns=["age", "value"]).values)) for f in (earlier, frame)
        ]
        goes_on = others[0] == others[1] and frame["age"].min() > earlier["age"].max()
        if goes_on and (len(subjects) == 1 or len(steps) == 2):
            tables[-1] = first, pd.concat([earlier, frame], ignore_index=True)
        else:
            tables.append((block, frame))
    return tables


def _by_schedule(table: pd.DataFrame, column: str) -> "pd.api.typing.SeriesGroupBy":
    keys = [table[name] for name in ("duration", "year") if name in table]
    return table[column].groupby(keys or np.zeros(len(table)))


def _measure(file: _File, tables: list[pd.DataFrame], options: Options) -> str:
    """Survivors fall with age, but for a rare misprint. They have the type "Life Table", or else
    start at 1, as probabilities of death cannot."""
    values = np.concatenate([table["value"] for table in tables])
    schedules = [_by_schedule(table, "value") for table in tables]
    fall = all((schedule.diff() > 0).mean() < _MISPRINTS for schedule in schedules)
    start_at_one = values.min() < 1 and all((s.first() == 1).all() for s in schedules)
    is_asked = name_of(options.measure).role == "survivors"
    if fall and (is_asked or start_at_one or "life table" in file.content.lower()):
        return "survivors"
    if values.min() < 0:
        raise InputError("Some values are negative, so they are not probabilities of death.")
    if values.max() > (options.per or 1):
        remedy = "If they are survivors, give measure='survivors'. " * fall
        raise InputError(
            f"Some values are above {options.per or 1:g}, so they are not probabilities. {remedy}"
            "If they are probabilities per 1,000, say, give that number as the `per` option."
        )
    return "probability"


def _with_widths(table: pd.DataFrame, file: _File, measure: str, origin: str) -> pd.DataFrame:
    """Where ages are skipped, a value may span the gap, as in an abridged table, or one year."""
    ages = _by_schedule(table, "age")
    step = -ages.diff(-1)
    if not (step > 1).any():
        return table
    words = " ".join([file.name, *(block.description for block in file.blocks)]).lower()
    is_abridged = "abridged" in words or list(table["age"][:3]) == [0, 1, 5]
    starts_groups = (table["age"] % step == 0)[step > 1].all() and "central" not in words
    if "duration" in table or not (measure == "survivors" or is_abridged or starts_groups):
        return table.assign(width=1.0)
    if measure != "survivors" and not is_abridged:
        is_abridged = bool(re.search("population|life table", file.content, re.I))
        span = "the years to the next age" if is_abridged else "one year"
        warn(
            f"{origin} skips ages, and does not say how many years each probability covers. It is "
            f"taken to cover {span}. If that is wrong, set the `width` column.",
            DataWarning,
        )
        if not is_abridged:
            return table.assign(width=1.0)
    width = step.fillna(ages.diff())
    is_open = step.isna() & (table["value"] == 1) & (measure == "probability")
    return table.assign(width=width.mask(is_open, np.inf))


def _from_csv(text: str) -> _File:
    start = text.rfind("\n", 0, text.index(_CORNER)) + 1
    rows = split_rows(text, max(",;\t", key=text[start:][:200].count))
    _refuse_edited([row for row in rows if _CORNER in row])
    file, block = _File(), _Block()
    columns: list[str] = []
    for label, *rest in ([*row, ""] for row in rows if any(row)):
        if label.startswith("Table #"):
            block, columns = _Block(), []
        elif label == _CORNER:
            columns = list(filter(None, rest))
            block.axes += ["duration"] * (len(columns) > 1 and len(block.axes) == 1)
            file.blocks.append(block)
        elif columns and (is_number(label) or any(map(is_number, rest))):
            if any(rest[len(columns) :]):
                raise InputError(f"The row of age {label} has more cells than its header.")
            block.cells.extend((label, *cell) for cell in zip(columns, rest, strict=False))
        elif label.lower().startswith("table name"):
            file.name = rest[0]
        elif label.startswith("Content Type"):
            file.content = rest[0]
        elif label.startswith("Table Description"):
            block.description = rest[0]
        elif label.startswith("Scaling Factor"):
            block.scaling = rest[0]
        elif label.endswith("->id:"):
            block.axes = list(filter(None, rest))
        elif label.endswith("->MinScaleValue:"):
            block.firsts = rest
    return file


def _refuse_edited(headers: list[list[str]]) -> None:
    for first, *rest in headers:
        if first != _CORNER:
            raise InputError(
                f"The ages, headed {_CORNER}, are not in the first column: columns have been added "
                "or moved. Put them back, or download the table again."
            )
        for heading in [cell for cell in rest if cell and not is_number(cell)][:1]:
            raise InputError(
                f"The column headed {heading[:60]!r} is no duration or year, and has been added to "
                "the table. Remove it."
            )


def _from_xml(text: str) -> _File:
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError("The XML declares a document type or entities, which are never expanded.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"The XML is damaged ({error}). Download it again.") from None

    def text_in(parent: ElementTree.Element, tag: str) -> str:
        return " ".join(parent.findtext(f".//{{*}}{tag}", "").split())

    file = _File(text_in(root, "TableName"), text_in(root, "ContentType"))
    for table in root.iterfind("{*}Table"):
        axes = table.findall("{*}MetaData/{*}AxisDef")
        cells = [
            (outer.attrib["t"], y.get("t", ""), y.text or "")
            if "t" in outer.attrib
            else (y.get("t", ""), "", y.text or "")
            for outer in table.iterfind("{*}Values/{*}Axis")
            for y in outer.iterfind(".//{*}Y")
        ]
        names = [axis.get("id") or text_in(axis, "AxisName") for axis in axes]
        firsts = [text_in(axis, "MinScaleValue") for axis in axes]
        description, scaling = text_in(table, "TableDescription"), text_in(table, "ScalingFactor")
        file.blocks.append(_Block(description, names, firsts, scaling, cells))
    return file
