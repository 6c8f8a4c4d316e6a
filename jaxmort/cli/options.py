"""Options that several commands share."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmort.cli import syntax
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.io.table import Part

_AMBIGUITIES = ("columns", "decimal", "missing", "encoding", "sheet")
_READING = (*_AMBIGUITIES, "measure", "per", "pattern")
_FITTING = (
    *("by", "ages", "loss", "exposure", "age_offset", "fixed", "bounds", "start"),
    *("penalty", "weights", "errors", "solver"),
)
_TIES = ("shared", "pool", "smooth", "smoothness", "covariates", "across")


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="data files, folders or zips")
    parser.add_argument(
        "--by", type=syntax.names, metavar="COL,COL", help="the columns that tell schedules apart"
    )
    add = _add_ambiguities(parser)
    add("--measure", metavar="NAME", help="what a wide table's numbers are, such as rate")
    add("--per", type=float, metavar="N", help="what rates are per, such as 1000")
    add("--pattern", metavar="GLOB", help="the files to read from folders, such as '*_5x1.txt'")


def add_members(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs=1, metavar="FILE", help="the members: CSV, xlsx or Parquet")
    parser.add_argument(
        "--select", type=syntax.pairs, metavar="KEY=VALUE,...", help="a part of a table or of fits"
    )
    add = _add_ambiguities(parser)
    add("--dayfirst", action="store_true", default=None, help="03/04/2015 is in April")
    add("--monthfirst", dest="dayfirst", action="store_false", help="03/04/2015 is in March")


def _add_ambiguities(parser: argparse.ArgumentParser) -> Callable[..., object]:
    add = parser.add_argument_group("where a file is ambiguous").add_argument
    add(
        "--columns", type=syntax.pairs, metavar="OLD=NEW,...", help="rename columns; OLD= drops one"
    )
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--missing", action="append", metavar="MARK", help="one more mark of a missing value")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--sheet", metavar="NAME", help="the one sheet to read from a workbook")
    return add


def add_fitting(parser: argparse.ArgumentParser, *, ties: bool = True) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--ages",
        type=syntax.ages,
        metavar="FIRST-LAST",
        help="inclusive; default: the law's usual ages",
    )
    add("--loss", metavar="NAME", help="default: poisson, binomial or log_squares, as the data are")
    add("--exposure", choices=["central", "initial"], help="default: central (person-years)")
    add(
        "--age-offset",
        type=float,
        metavar="YEARS",
        help="where in the year a hazard is taken; default: its mean",
    )
    add("--fixed", type=syntax.pairs, metavar="NAME=VALUE,...", help="parameters to hold")
    add(
        "--bounds",
        type=syntax.bounds,
        metavar="NAME=LOW:HIGH,...",
        help="bounds in place of the law's",
    )
    add("--start", type=syntax.pairs, metavar="NAME=VALUE,...", help="one more start")
    add(
        "--penalty",
        type=syntax.penalty,
        metavar="AGE[,YEAR]",
        help="a spline's λ; default: the data choose",
    )
    add("--weights", metavar="COL", help="a column that weights each cell, or amount")
    add("--errors", choices=["model", "scaled", "sandwich"], help="the kind of standard errors")
    add("--solver", metavar="NAME", help="scoring (default), lbfgsb, lbfgs or adam")
    if not ties:
        return
    add(
        "--covariates",
        type=syntax.formulas,
        action=syntax.Merge,
        metavar="NAME=FORMULA,...",
        help="such as 'a=sex+year'",
    )
    add("--across", type=syntax.names, metavar="KEY,KEY", help="further keys within one group")
    add("--shared", type=syntax.ties, metavar="NAME=KEY+KEY,...", help="parameters with one value")
    add("--pool", type=syntax.names, metavar="KEY,KEY", help="shrink towards the mean across these")
    add("--smooth", metavar="KEY", help="let parameters follow a smooth path along this")
    add("--smoothness", type=float, metavar="YEARS", help="its reach; default: the data choose")


def add_devices(parser: "argparse._ActionsContainer") -> None:
    add = parser.add_argument
    add(
        "--devices",
        type=syntax.devices,
        metavar="WHICH",
        help="cpu, gpu, or such as 0,1; default: all",
    )
    add("--chunk-size", type=syntax.positive, metavar="N", help="schedules stepped in lockstep")


def add_level(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--level", type=float, default=0.95, metavar="P", help="of the intervals; default: 0.95"
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .csv, .parquet or .xlsx file, or - for CSV on standard output; default: a summary",
    )


def read_input(arguments: argparse.Namespace) -> "pd.DataFrame":
    from jaxmort.io.reading import read

    return read(*arguments.files, **given(arguments, _READING))


def read_parts(arguments: argparse.Namespace) -> "Iterator[Part]":
    """What `read_input` would join, one file at a time."""
    from jaxmort.io.options import Options
    from jaxmort.io.reading import read_each

    chosen = given(arguments, _READING)
    return read_each(arguments.files, chosen.pop("pattern", None), Options(**chosen))


def read_members(arguments: argparse.Namespace) -> "pd.DataFrame":
    """With the rows' numbers in the file as the index, so that errors name those."""
    from jaxmort.io.options import Options
    from jaxmort.io.records import reading

    options = Options(**given(arguments, _AMBIGUITIES))
    return reading.read_members(arguments.files[0], options, arguments.dayfirst)


def assumption(text: str) -> Any:
    """A number, or the table in a file."""
    try:
        return float(text)
    except ValueError:
        return small_table(text, "a number such as 0.015, or as a CSV file")


def small_table(path: str, expected: str = "a CSV file") -> "pd.DataFrame":
    import pandas as pd

    try:
        table = pd.read_csv(path, encoding="utf-8-sig")
        if ";" in str(table.columns[0]):
            table = pd.read_csv(path, encoding="utf-8-sig", sep=";", decimal=",")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as {expected}: {error}") from None
    return table


def value_of(table: "pd.DataFrame", key: str, text: str) -> Any:
    """The value of a key that is written so."""
    from jaxmort.io.keys import key_names

    known = {str(value): value for value in table[key_names(key, list(table), "key")[0]].unique()}
    if text not in known:
        raise InputError(f"There is no {key}={text}. Choose from: {', '.join(list(known)[:60])}.")
    return known[text]


def fitting_options(arguments: argparse.Namespace, *, ties: bool = True) -> dict[str, Any]:
    return given(arguments, _FITTING + _TIES * ties)


def check_output(arguments: argparse.Namespace) -> None:
    """Refuse an output that cannot be written, before the long work."""
    check_outputs([arguments.output], arguments.files)


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    from jaxmort.io import write

    taken = list(inputs)
    for output in filter(None, outputs):
        write.check_output(output)
        refuse_overwriting(output, taken)
        taken.append(output)


def refuse_overwriting(output: str, others: list[str | None]) -> None:
    if Path(output).resolve() in {Path(file).resolve() for file in others if file}:
        raise InputError(
            f"The output {output} is one of the inputs, or another output. Choose another name."
        )


def deliver(arguments: argparse.Namespace, table: "pd.DataFrame", summary: object = None) -> None:
    """Write the table where `-o` says; without it, print the summary or the table's two ends."""
    from jaxmort.io.write import write_table

    if arguments.output is not None:
        write_table(table, arguments.output)
    else:
        print(table.to_string(index=False, max_rows=40) if summary is None else summary)


def given(arguments: argparse.Namespace, options: tuple[str, ...]) -> dict[str, Any]:
    """The options that the user set, so that the library's defaults hold for the rest."""
    return {name: value for name in options if (value := getattr(arguments, name)) is not None}
