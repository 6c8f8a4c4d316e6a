"""`jaxmort report`."""

import argparse
import sys

from jaxmort.cli import options

HELP = "fit a law, and write a web page that shows which fits to distrust"
EXAMPLES = """\
jaxmort report hmd/ --law heligman_pollard -o report.html
jaxmort report districts.xlsx --law makeham --ages 40-90 -o districts.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--law", required=True, metavar="NAME", help="see `jaxmort laws`")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="an .html file; it works offline"
    )
    options.add_fitting(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.api.fit import fit
    from jaxmort.kernels.laws import get_law
    from jaxmort.views.report import check_path

    get_law(arguments.law)  # a wrong name is found before the files are read
    check_path(arguments.output)
    options.refuse_overwriting(arguments.output, arguments.files)
    fits = fit(options.read_input(arguments), arguments.law, **options.fitting_options(arguments))
    fits.report(arguments.output)
    print(f"jaxmort: wrote {arguments.output}; open it in a browser", file=sys.stderr)
