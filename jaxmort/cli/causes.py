"""`jaxmort causes`."""

import argparse
from typing import TYPE_CHECKING

from jaxmort.cli import options
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HELP = "give each cause's share of deaths and the gain without it, or its part in a difference"
EXAMPLES = """\
jaxmort causes gbd.csv --quantity e0 -o causes.csv
jaxmort causes gbd.csv --between year=2000,2019 -o parts.csv
jaxmort causes wonder.txt --cause 'ICD Chapter' --between sex=male,female"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quantity", default="e0", metavar="Q", help="such as e65 or 40q30; default: e0")
    add("--cause", default="cause", metavar="COL", help="the column that names the causes")
    add("--between", metavar="KEY=FROM,TO", help="split this difference by age and cause")
    add("--method", metavar="NAME", help="for the life tables; default: midpoint")
    add("--close-from", type=float, metavar="AGE", help="pool the oldest from this age")
    options.add_level(parser)
    options.add_output(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.health.causes import causes
    from jaxmort.api.decompose import decompose

    chosen = options.given(arguments, ("by", "method", "close_from"))
    if arguments.between and chosen:
        raise InputError(f"--{next(iter(chosen)).replace('_', '-')} cannot be used with --between.")
    options.check_output(arguments)
    data = options.read_input(arguments)
    chosen["cause"] = arguments.cause
    chosen["level"] = arguments.level if {"deaths", "exposure"} <= set(data) else None
    if arguments.between is None:
        table = causes(data, arguments.quantity, **chosen)
    else:
        by = ["cause"] if arguments.output is None else ["age", "cause"]
        table = decompose(*_sides(data, arguments.between), arguments.quantity, by=by, **chosen)
    shown = table.drop(columns=["se", "share_se", "share_lower", "share_upper"], errors="ignore")
    text = shown.to_string(index=False, max_rows=60, float_format="{:.3f}".format)
    options.deliver(arguments, table, text)


def _sides(data: "pd.DataFrame", between: str) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    key, _, labels = between.partition("=")
    if labels.count(",") != 1:
        raise InputError(f"--between is a key and two values, as year=2000,2019, not {between!r}.")
    before, after = (options.value_of(data, key, text.strip()) for text in labels.split(","))
    return data[data[key] == before], data[data[key] == after]
