"""`jaxmort value`."""

import argparse
import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmort.cli import members, options, syntax
from jaxmort.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

HELP = "value a file of members on a saved basis or a published table"
EXAMPLES = """\
jaxmort value members.csv --interest 0.04 --date 2020-01-01 --payments 12 --trend 0.015
jaxmort value members.xlsx --basis table.xml --interest curve.csv --date 2025-03-31 -o values.xlsx
jaxmort value members.csv --interest 0.04 --reversion 0.5 --spouse age=spouse_age,sex=spouse_sex"""

_TERMS = {
    "amount": "a year's payments; default: the column of pensions",
    "term": "the years for which it is paid; default: for life",
    "deferred": "the years until it starts",
    "growth": "its yearly rise, such as 0.02",
    "guarantee": "the years for which it is paid, alive or not",
    "reversion": "the fraction that goes on to a spouse",
}
#: A forecast runs so many years beyond the valuation, which is enough for the newborn.
_YEARS = 112


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--basis", metavar="FILE", help="saved fits, or a table; default: that of `jaxmort study`")
    add(
        "--interest", required=True, metavar="R|FILE", help="a rate, or a CSV file of term and rate"
    )
    add("--date", "--year", type=syntax.number_or_name, metavar="WHEN", help="of the valuation")
    add(
        "--trend", metavar="R|FILE", help="a yearly improvement, a scale, or saved fits to forecast"
    )
    add("--base-year", type=float, metavar="YEAR", help="of a basis that has no year")
    add("--age", metavar="COL", help="of ages or dates of birth; default: born, or age")
    add("--extrapolate", action="store_true", help="allow ages outside those of the basis")
    add = parser.add_argument_group("the benefit; N|COL is a number, or a column").add_argument
    add("--benefit", metavar="NAME", help="annuity, annuity_immediate, insurance or pure_endowment")
    add("--payments", type=float, metavar="N", help="in a year; default: 1")
    for name, words in _TERMS.items():
        add(f"--{name}", type=syntax.number_or_name, metavar="N|COL", help=words)
    add("--spouse", type=syntax.pairs, metavar="age=COL,...", help="the columns of the second life")
    add = parser.add_argument_group("what to give; the total is printed").add_argument
    add("--by", type=syntax.names, metavar="COL,COL", help="a total for each group")
    add("--level", type=float, default=0.95, metavar="P", help="0.99 gives the 99.5%% limit")
    add("-o", "--output", metavar="FILE", help="each member's value: .csv, .parquet, .xlsx or -")
    add("--totals", metavar="FILE", help="the totals, likewise")
    add("--cash-flows", metavar="FILE", help="the expected payments by year, likewise")
    options.add_members(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.delta import normal_quantile
    from jaxmort.api.book import value
    from jaxmort.io.write import write_table

    path = arguments.basis or members.basis_of(arguments.files[0])
    if arguments.basis is None and not Path(path).exists():
        raise InputError(f"Give a --basis, or make {path} with `jaxmort study`.")
    outputs = [arguments.output, arguments.totals, arguments.cash_flows]
    options.check_outputs(outputs, [*arguments.files, path, arguments.interest, arguments.trend])
    normal_quantile(arguments.level)
    year, interest = _year(arguments), _interest(arguments.interest)
    everyone = options.read_members(arguments)
    lives = _in_force(members.without_repeats(everyone), year)
    age = arguments.age or (
        "born" if "born" in lives and (year or "age" not in map(_lower, lives)) else "age"
    )
    if year is None and (arguments.trend or age == "born"):
        raise InputError("Give the --date of the valuation, such as 2025-03-31.")
    given = options.given(arguments, ("benefit", "payments", "spouse", *_TERMS))
    if "amount" not in given:
        given["amount"] = members.amount_of(lives, is_needed=True)
    if re.search("month|week|quarter", str(given["amount"]), re.IGNORECASE):
        warn(f"{given['amount']!r} is taken for a whole year's payments.", DataWarning)
    basis = _projected(members.read_basis(path, arguments.select), arguments, year)
    book = value(
        basis,
        lives,
        age=age,
        interest=interest,
        year=year,
        extrapolate=arguments.extrapolate,
        **given,
    )
    totals = book.total(arguments.by, arguments.level)
    table = everyone.assign(in_force=everyone.index.isin(lives.index), value=book.table["value"])
    tables = (
        table.fillna({"value": 0.0}),
        totals,
        arguments.cash_flows and book.cash_flows(arguments.by),
    )
    for frame, output in zip(tables, outputs, strict=True):
        if output is not None:
            write_table(frame, output)
    if "-" not in outputs:
        what = f"{len(lives):,} members on {path}, with a {100 * arguments.level:g}% interval"
        print(f"The value of {given['amount']!r} for {what}:\n{members.shown(totals)}")


def _year(arguments: argparse.Namespace) -> float | None:
    import numpy as np

    from jaxmort.analysis.records.dates import year_of
    from jaxmort.io.records.dates import as_day

    when = arguments.date
    if when is None or (isinstance(when, float) and 0 < when < 10_000):
        return when
    if np.isnat(day := as_day(when, arguments.dayfirst)):
        raise InputError(f"--date is a year such as 2025 or a date such as 2025-03-31, not {when}.")
    return year_of(day)


def _lower(name: object) -> str:
    return str(name).lower()


def _interest(text: str) -> Any:
    import pandas as pd

    if not isinstance(given := options.assumption(text), pd.DataFrame):
        return given
    if given.shape[1] != 2 or pd.to_numeric(given.columns, errors="coerce").notna().any():
        raise InputError(f"{text} must have a header and two columns: the term and the spot rate.")
    given = given.iloc[:, ::-1] if "term" in _lower(given.columns[1]) else given
    return given.set_index(given.columns[0]).iloc[:, 0]


def _in_force(lives: "pd.DataFrame", year: float | None) -> "pd.DataFrame":
    """On the day of the valuation, or else at the end of the file."""
    import pandas as pd

    from jaxmort.analysis.records.dates import day_of

    if "died" not in lives:
        warn(
            "No column is known to say who died, so nobody is taken to be dead. If there is one, "
            "name it with --columns 'HEADING=died'.",
            DataWarning,
        )
    day, blank = day_of(year or 9999), pd.Series(pd.NaT, lives.index, "M8[s]")
    left, joined = lives.get("left", blank), lives.get("joined", blank)
    is_gone, died = (left <= day) | left.isna(), lives.get("died", False)
    reasons = {"have died": is_gone & died, "have left": (left <= day) & ~(is_gone & died)}
    reasons["join later"] = joined > day
    is_out = pd.DataFrame(reasons).any(axis=1)
    counts = ", ".join(f"{own.sum():,} {words}" for words, own in reasons.items() if own.any())
    if is_out.all():
        raise InputError(f"No member is in force at the valuation: {counts}.")
    if counts:
        print(f"jaxmort: of {len(lives):,} rows, {counts}; those have no value", file=sys.stderr)
    return lives[~is_out].assign(died=False) if "died" in lives else lives[~is_out]


def _projected(basis: Any, arguments: argparse.Namespace, year: float | None) -> Any:
    from jaxmort.api.fits import Fits
    from jaxmort.fitting.archive import is_archive

    if arguments.trend is None:
        if arguments.base_year is not None:
            raise InputError("--base-year needs a --trend.")
        return basis
    if not isinstance(basis, Fits):
        raise InputError(
            "--trend needs saved fits as the basis. Give a table with a row for each year, or fit "
            "a spline to this one and save it."
        )
    to = math.ceil(year or 0) + _YEARS
    if is_archive(arguments.trend):
        trend = members.read_basis(arguments.trend).forecast(to + 1)
    else:
        trend = options.assumption(arguments.trend)
    return basis.forecast(to, trend=trend, base_year=arguments.base_year)
