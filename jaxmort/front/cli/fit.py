"""`jaxmort fit`."""

import argparse

from . import options

HELP = "fit a law to every schedule"
EXAMPLES = """\
jaxmort fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --law heligman_pollard -o fits.csv
jaxmort fit districts.xlsx --law makeham --ages 40-90 --by district,sex
jaxmort fit hmd/ --law kannisto --fixed b=0.12 -o -"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--law", required=True, metavar="NAME", help="see `jaxmort laws`")
    options.add_output(parser)
    options.add_fitting(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from ...kernels.laws import get_law
    from ..fitting import fit

    law = get_law(arguments.law)
    options.check_output(arguments)
    fits = fit(options.read_input(arguments), law, **options.fitting_options(arguments))
    options.deliver(arguments, fits.table, summary=fits)
