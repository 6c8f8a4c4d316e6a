"""The Human Mortality Database's text files: a title, then Year, Age and a column for each sex."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import distinct, read_ages, whole_if_possible
from jaxmort.io.formats.decoding import marked_encoding
from jaxmort.io.labels import sex_of, year_of
from jaxmort.io.names import can_fit, name_of
from jaxmort.io.numbers import to_numbers
from jaxmort.io.options import Options
from jaxmort.io.sources import HEAD_BYTES, NothingToFit, Source
from jaxmort.io.table import Part, Table, in_order

LIFE_TABLE = "life table"
_SUBJECTS = {
    "deaths": "deaths",
    "exposure to risk": "exposure",
    "death rates": "rate",
    "life tables": LIFE_TABLE,
    "population size": "population",
    "life expectancy at birth": "life expectancy at birth",
    "births": "births",
}
_TITLE = re.compile(
    rf"\W*(?P<name>[^\n]+?)\s*,\s*(?P<subject>{'|'.join(_SUBJECTS)})\s*"
    r"\((?P<series>(?:period|cohort|abridged|lexis|[15]-year)[^)]*)\)[\s,]*(?P<sex>females|males|total)?",
    re.I,
)
_YEARS = re.compile(r"[0-9]{4}([-+]|-[0-9]{4})?")
_HEADER = re.compile(rb"\s*Year +Age(?: +[A-Za-z]+)+\s*")
#: A folder's name is taken for a code only if it is one, since DATA and HMD look like codes too.
_CODES = re.compile(
    "AUS|AUT|BEL|BGR|BLR|CAN|CHE|CHL|CZE|DEU(TNP|TE|TW)?|DNK|ESP|EST|FIN|FRA(TNP|CNP)?"
    "|GBR(_NP|TENW|CENW|_SCO|_NIR)?|GRC|HKG|HRV|HUN|IRL|ISL|ISR|ITA|JPN|KOR|LTU|LUX|LVA|NLD|NOR"
    "|NZL(_NP|_MA|_NM)?|POL|PRT|RUS|SVK|SVN|SWE|TWN|UKR|USA"
)


class Title(NamedTuple):
    name: str
    subject: str
    is_cohort: bool
    steps: tuple[int, ...]  # of ages and of years: (5, 1) for 5x1; empty if not stated
    sex: str | None


def _parse_title(text: str) -> Title | None:
    found = _TITLE.match(text[:300])
    if found is None:
        return None
    series = found["series"].lower()
    subject = _SUBJECTS[found["subject"].lower()] + " by Lexis triangle" * ("lexis" in series)
    steps = re.search(r"([0-9]+)x([0-9]+)", series)
    sizes = tuple(map(int, steps.groups())) if steps else ()
    return Title(found["name"], subject, "cohort" in series, sizes, sex_of(found["sex"]))


def parse_original(data: bytes, source: Source, options: Options) -> Table | None:
    """The quick way, for a file as HMD wrote it. Any other is left to the general reader."""
    lines = data[:HEAD_BYTES].split(b"\n", 3)
    if len(lines) < 4 or lines[1].strip() or not lines[0].isascii() or options.columns:
        return None
    title, header = _parse_title(lines[0].decode()), _HEADER.fullmatch(lines[2])
    if title:
        _refuse_without_ages(title)
    if not (title and header):
        return None
    *_, before, last = data[-HEAD_BYTES:].split(b"\n")
    if last.strip() and len(last) < len(before.rstrip()) == len(lines[3].split(b"\n")[0].rstrip()):
        raise InputError("The file is cut short in its last row. Download it again.")
    names = lines[2].decode().split()
    types = dict.fromkeys(names, pa.float64()) | dict.fromkeys(["Year", "Age"], pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(_single_spaced(data, sum(map(len, lines[:3])) + 2))),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=" ", quote_char=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=["."]),
        ).combine_chunks()
    except pa.ArrowInvalid:
        return None
    if len(table) == 0 or len(set(names)) < len(names):
        return None
    columns = {name: pd.arrays.ArrowExtensionArray(table[name]) for name in names[:2]}
    columns |= {name: table[name].to_numpy() for name in names[2:]}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(4, 4 + len(table)), copy=False)
    return Table(frame, source, [lines[0].decode()])


def _single_spaced(data: bytes, line_end: int) -> np.ndarray:
    """The text after a line end, less the spaces that follow a space or begin a line."""
    text = np.frombuffer(data, np.uint8, offset=line_end)
    return text[1:].compress((text[1:] != ord(" ")) | (text[:-1] > ord(" ")))


def read(table: Table, options: Options) -> Part | None:
    title = next(filter(None, map(_parse_title, table.title)), None)
    cells = table.frame
    if title is None or [str(name).lower() for name in cells.columns[:2]] != ["year", "age"]:
        return None
    _refuse_without_ages(title)
    year, age, *names = cells.columns
    if title.subject == LIFE_TABLE:
        sexes = [title.sex]
        sources = {name_of(name).role: [name] for name in names}
    else:
        sexes = [sex_of(name) for name in names]
        sources = {title.subject: names}
    if None in sources or None in sexes or not names:
        raise InputError(f"Its title is that of an HMD file, but its columns {names} are not.")
    numbers = to_numbers(
        cells, names, decimal=options.decimal, usual_decimal=".", missing=options.missing
    )
    ages, widths, _ = read_ages(cells[age])
    if np.isnan(ages).any():
        raise InputError(f"Row {cells.index[np.isnan(ages).argmax()]} has no age. Remove it.")
    codes, years = distinct(cells[year])
    for code, label in enumerate(years):
        if not _YEARS.fullmatch(str(year_of(label))):
            row = cells.index[np.argmax(codes == code)]
            raise InputError(f"Cannot read the year {label!r} in row {row}. Correct it.")
    country = _code(table.source) or title.name
    columns = {
        "country": _repeated([country] * len(sexes), len(cells)),
        "sex": _repeated(sexes, len(cells)),
        "year": pd.Index([year_of(label) for label in years]).take(np.tile(codes, len(sexes))),
        "age": np.tile(whole_if_possible(ages), len(sexes)),
        "width": np.tile(np.where(np.isnan(widths), 1.0, widths), len(sexes)),
    }
    for measure, held in sources.items():
        columns[str(measure)] = np.concatenate([numbers.get(name, cells[name]) for name in held])
    frame = in_order(pd.DataFrame(columns, copy=False))
    return Part(frame, table.origin, counts_on_new_year=title.subject == "population")


def _repeated(labels: Sequence[str | None], times: int) -> pd.api.extensions.ExtensionArray:
    runs = [pa.repeat(pa.scalar(label, pa.large_string()), times) for label in labels]
    return pa.concat_arrays(runs).to_pandas().array


def group(sources: Sequence[Source]) -> list[list[Source]]:
    """Each country's files of one series together; any file that is not HMD's on its own."""
    titles = {source: title for source in sources if (title := _title_of(source))}
    codes = {title.name: code for source, title in titles.items() if (code := _code(source))}
    countries: dict[str, dict[Source, Title]] = {}
    for source, title in titles.items():
        country = _code(source) or codes.get(title.name, title.name)
        countries.setdefault(country, {})[source] = title
    groups = [_best_series(country, files) for country, files in countries.items()]
    _refuse_mixtures(groups, titles)
    chosen = {source for files in groups for source in files}
    if left_out := [source.place.name for source in titles if source not in chosen]:
        warn(
            f"Read one HMD series a country ({', '.join(s.place.name for s in groups[0])}) and "
            f"left out other files ({len(left_out)}), such as {left_out[0]}. For another series, "
            "name its files or use the `pattern` option.",
            DataWarning,
        )
    return groups + [[source] for source in sources if source not in titles]


def of_one_country(parts: Sequence[Part], sources: Sequence[Source]) -> Sequence[Part]:
    """The parts under one name, though only some of their files carry the country's code."""
    codes = set(map(_code, sources))
    if None not in codes or len(codes) == 1:
        return parts
    (code,) = codes - {None}
    return [replace(part, frame=part.frame.assign(country=code)) for part in parts]


def _best_series(country: str, files: dict[Source, Title]) -> list[Source]:
    """Periods before cohorts; counts before rates before life tables; fine before coarse."""
    series: dict[tuple[bool, tuple[int, ...]], dict[Source, Title]] = {}
    for source, title in files.items():
        series.setdefault((title.is_cohort, title.steps), {})[source] = title
    choices = []
    for (is_cohort, steps), members in series.items():
        held = {title.subject for title in members.values()}
        wishes = [{"deaths", "exposure"}, {"rate", "exposure"}, {"rate"}, {LIFE_TABLE}]
        for rank, subjects in enumerate(wishes):
            if subjects <= held:
                chosen = [source for source in members if members[source].subject in subjects]
                choices.append(((is_cohort, rank, steps), chosen))
    if not choices and len(files) > 1:
        raise InputError(
            f"The HMD files of {country} make no pair: {', '.join(map(str, files))}. Deaths need "
            "the Exposures file of the same series, such as Deaths_1x1 with Exposures_1x1."
        )
    chosen = min(choices, key=lambda choice: choice[0])[1] if choices else list(files)
    seen: dict[tuple[str, str | None], Source] = {}
    for source in chosen:
        title, first = files[source], chosen[0]
        twin = seen.setdefault((title.subject, title.sex), source)
        if twin is not source:
            raise InputError(f"{twin} and {source} both hold this series of {country}. Keep one.")
        if title.name != files[first].name and not (_own_code(source) and _own_code(first)):
            raise InputError(f"{first} is of {files[first].name}, but {source} of {title.name}.")
    return chosen


def _refuse_mixtures(groups: Sequence[Sequence[Source]], titles: dict[Source, Title]) -> None:
    held = [{titles[source].subject for source in files} for files in groups]
    for files, subjects in zip(groups, held, strict=True):
        if subjects != held[0] and not can_fit(subjects) and LIFE_TABLE not in subjects:
            lone = files[0]
        elif subjects != held[0] and not can_fit(held[0]) and LIFE_TABLE not in held[0]:
            lone = groups[0][0]
        elif titles[files[0]].is_cohort != titles[groups[0][0]].is_cohort:
            raise InputError(f"{groups[0][0]} and {files[0]} mix periods and cohorts. Read apart.")
        else:
            continue
        raise InputError(
            f"{lone} holds the {titles[lone].subject} of {titles[lone].name} and has no partner. "
            "Each Deaths file needs the Exposures file of the same country and series."
        )


def _refuse_without_ages(title: Title) -> None:
    if title.subject != LIFE_TABLE and name_of(title.subject).role is None:
        raise NothingToFit(
            f"This HMD file holds {title.subject} for {title.name}, and no mortality by age to "
            "fit. Use Deaths with Exposures, Mx, or a life table."
        )


def _title_of(source: Source) -> Title | None:
    text = source.head.decode(marked_encoding(source.head) or "utf-8", errors="replace")
    return _parse_title(text.lstrip())


def _own_code(source: Source) -> str | None:
    name = source.place.name
    found = re.match(r"[A-Z]{3}[A-Z_]{0,4}(?=\.\w+\.)", name)
    found = found or re.match(rf"(?:{_CODES.pattern})(?![A-Za-z])", name)
    return found[0] if found else None


def _code(source: Source) -> str | None:
    folders = [folder.name.removesuffix(".zip") for folder in source.place.parents][:2]
    folder = folders[-1] if folders[0] == "STATS" else folders[0]
    return _own_code(source) or (folder if _CODES.fullmatch(folder) else None)
