"""`jaxmort compare`."""

import argparse

from jaxmort.cli import options, syntax
from jaxmort.errors import InputError

HELP = "rank several laws on every schedule"
EXAMPLES = """\
jaxmort compare hmd/ --laws gompertz,makeham,kannisto --ages 60-100
jaxmort compare counts.csv --laws 'gm(0,3),gm(1,2)' --criterion bic -o ranks.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--laws", required=True, type=syntax.names, metavar="A,B,C", help="see `jaxmort laws`"
    )
    parser.add_argument(
        "--criterion", choices=["aic", "bic", "qaic"], default="aic", help="default: aic"
    )
    options.add_output(parser)
    options.add_fitting(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from inspect import signature

    from jaxmort.analysis.inference.comparison import compare
    from jaxmort.kernels.laws import get_law

    for law in arguments.laws:
        get_law(law)
    fitting = options.fitting_options(arguments)
    for name in fitting.keys() - signature(compare).parameters.keys():
        raise InputError(f"--{name} belongs to the fit of one law: use it with `jaxmort fit`.")
    options.check_output(arguments)
    data = options.read_input(arguments)
    table = compare(data, arguments.laws, criterion=arguments.criterion, **fitting)
    wins = (table["rank"] == 1).groupby(table["law"], sort=False).sum()
    ranked = "Schedules" if fitting == options.fitting_options(arguments, ties=False) else "Groups"
    summary = (
        f"{table.to_string(index=False, max_rows=24, float_format='{:.2f}'.format)}\n\n"
        f"{ranked} on which each law has the lowest {arguments.criterion.upper()}:\n"
        f"{wins.to_string(header=False)}"
    )
    options.deliver(arguments, table, summary)
