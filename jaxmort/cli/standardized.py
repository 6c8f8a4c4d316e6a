"""`jaxmort standardized`."""

import argparse
from pathlib import Path

from jaxmort.cli import options, syntax

HELP = "give directly standardised death rates, with intervals"
EXAMPLES = """\
jaxmort standardized districts.csv --standard esp2013 --ages 0-74 -o rates.csv
jaxmort standardized wonder.txt --standard us2000"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--standard",
        default="esp2013",
        metavar="NAME|FILE",
        help="esp2013 (default), who2000, us2000, or a CSV file of age and population",
    )
    add("--ages", type=syntax.ages, metavar="FIRST-LAST", help="for a rate at these ages alone")
    options.add_level(parser)
    options.add_output(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.api.standardized import age_standardized

    standard = arguments.standard
    options.check_outputs([arguments.output], [*arguments.files, standard])
    if Path(standard).suffix:
        standard = options.small_table(standard)
    data, chosen = options.read_input(arguments), options.given(arguments, ("ages", "by"))
    table = age_standardized(data, standard, arguments.level, **chosen)
    shown = table.assign(**{name: 1e5 * table[name] for name in ("rate", "se", "lower", "upper")})
    text = shown.to_string(index=False, max_rows=40, float_format="{:.1f}".format)
    options.deliver(arguments, table, f"Per 100,000 person-years; -o writes them per 1.\n\n{text}")
