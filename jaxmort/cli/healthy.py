"""`jaxmort healthy`."""

import argparse
from pathlib import Path

from jaxmort.cli import options, syntax

HELP = "give healthy life expectancy by Sullivan's method, with intervals"
EXAMPLES = """\
jaxmort healthy districts.csv --prevalence disabled --size respondents
jaxmort healthy SWE/ --prevalence survey.csv --size n --age 0,65 -o healthy.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--prevalence",
        default="prevalence",
        metavar="COL|FILE",
        help="of the share in ill health; or a CSV file of any keys, age and prevalence",
    )
    add("--size", type=syntax.number_or_name, metavar="N|COL", help="the survey's count in a group")
    add("--age", type=syntax.years, default=[65], metavar="AGE,AGE", help="default: 65")
    options.add_level(parser)
    options.add_output(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.health.sullivan import healthy_years

    prevalence = arguments.prevalence
    options.check_outputs([arguments.output], [*arguments.files, prevalence])
    data = options.read_input(arguments)
    if prevalence not in data and Path(prevalence).suffix:
        prevalence = options.small_table(prevalence)
    chosen = options.given(arguments, ("size", "age", "level", "by"))
    table = healthy_years(data, prevalence, **chosen)
    options.deliver(
        arguments, table, table.to_string(index=False, max_rows=40, float_format="{:.2f}".format)
    )
