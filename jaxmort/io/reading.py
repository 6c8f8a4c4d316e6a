"""Files, folders and archives as one tidy frame."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.combine import combine
from jaxmort.io.downloads import finished
from jaxmort.io.formats.decoding import decode
from jaxmort.io.formats.delimited import read_delimited
from jaxmort.io.formats.parquet import read_parquet
from jaxmort.io.formats.workbook import read_workbook
from jaxmort.io.fractions import with_ax_in_years
from jaxmort.io.layouts import actuarial, eurostat, gbd, hmd, national, offices, weekly, who, wpp
from jaxmort.io.names import MEASURES, name_of
from jaxmort.io.options import Options, as_marks
from jaxmort.io.sources import ZIP, NothingToFit, Paths, Source, blaming, list_sources
from jaxmort.io.table import Part, Table, to_part

_LAYOUTS = (
    *(offices.read, gbd.read, who.read_database, who.read_observatory),
    *(weekly.read, weekly.read_input),
    *(hmd.read, wpp.read, eurostat.read, national.read_wonder, national.read_ssa),
)


def read(
    *paths: Paths,
    columns: Mapping[str, str | None] | None = None,
    measure: str | None = None,
    per: float | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    pattern: str | None = None,
) -> pd.DataFrame:
    """Read files, folders and zip archives into one tidy frame.

    CSV, TSV, xlsx and Parquet tables may be long or wide, and the layouts of HMD, the UN, WHO,
    IHME, Eurostat, CDC WONDER, the Society of Actuaries and several national offices are
    recognised. The options are for what a file leaves open.

    Args:
        columns: A file's names mapped to tidy ones, as ``{"Tote": "deaths"}``; None drops a column.
        measure: What the numbers of a wide table are, such as ``"rate"``.
        per: What rates and probabilities are per, such as 1000.
        decimal: The decimal mark, ``"."`` or ``","``.
        missing: Further marks of a missing value, such as ``"-"``.
        encoding: The encoding of text without a byte-order mark, such as ``"cp1250"``.
        sheet: The one sheet to read from a workbook.
        pattern: The files to read from folders and archives, such as ``"*_5x1.txt"``.

    Returns:
        Key columns, ``age``, ``width`` if the files show it, and the measures.
    """
    sheet = None if sheet is None else str(sheet)
    options = Options(columns or {}, measure, per, decimal, as_marks(missing), encoding, sheet)
    return combine(list(read_each(paths, pattern, options))).frame


def read_each(paths: Iterable[Paths], pattern: str | None, options: Options) -> Iterator[Part]:
    """The tidy parts under the paths, read as they are asked for."""
    held: set[object] = set()
    for part in finished(_read_groups(hmd.group(list_sources(paths, pattern)), options)):
        held.update(part.frame.columns, ["population"] * ("exposure" in part.frame.columns))
        yield part
    if options.measure and name_of(options.measure).role not in held:
        raise InputError(
            f"The `measure` option is {options.measure!r}, but the files say that they hold "
            f"{', '.join(name for name in MEASURES if name in held)}. Leave the option out."
        )
    for name in options.columns.keys() - options.columns_seen:
        raise InputError(
            f"No file has the column {name!r} that the `columns` option names. It maps a file's "
            "name to a tidy one."
        )


def _read_group(sources: Sequence[Source], options: Options) -> list[Part]:
    """The tidy parts of files that are read together, such as a country's pair."""
    parts = [part for source in sources for part in _read_file(source, options)]
    return parts if len(sources) == 1 else [combine(hmd.of_one_country(parts, sources))]


def _read_file(source: Source, options: Options) -> list[Part]:
    """One tidy part for a file, or for each sheet of a workbook."""
    with blaming(source):
        tables = _tables(source, options)
    parts, refusals = [], []
    for table in tables:
        try:
            with blaming(table.origin):
                published = (layout(table, options) for layout in _LAYOUTS)
                part = next(filter(None, published), None) or to_part(table, options)
                parts.append(replace(part, frame=with_ax_in_years(part.frame, part.origin)))
        except NothingToFit as refusal:
            refusals.append(refusal)
    _report(refusals, has_others=bool(parts))
    return parts


def _tables(source: Source, options: Options) -> list[Table]:
    data = source.read()
    if data.startswith(b"PAR1"):
        return [read_parquet(data, source, options)]
    if data.startswith(ZIP):
        return read_workbook(data, source, options)
    if table := hmd.parse_original(data, source, options):
        return [table]
    text = decode(data, options.encoding, str(source))
    return [
        actuarial.parse(text, source, options)
        or read_delimited(eurostat.unpack(text), source, options)
    ]


def _read_groups(groups: Sequence[Sequence[Source]], options: Options) -> Iterator[Part]:
    refusals = []
    for sources in groups:
        try:
            yield from _read_group(sources, options)
        except NothingToFit as refusal:
            if sources[0].is_named:
                raise
            refusals.append(refusal)
    _report(refusals, has_others=len(refusals) < len(groups))


def _report(refusals: Sequence[NothingToFit], has_others: bool) -> None:
    if refusals and not has_others:
        raise refusals[0]
    if refusals:
        more = f" and {len(refusals) - 1} more like it" * (len(refusals) > 1)
        warn(f"Left out one table{more}. {refusals[0]}", DataWarning)
