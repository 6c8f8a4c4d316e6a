"""`jaxmort forecast`."""

import argparse

from jaxmort.cli import options, syntax
from jaxmort.errors import InputError

HELP = "fit every year, and forecast each series with intervals"
EXAMPLES = """\
jaxmort forecast hmd/ --law heligman_pollard --to 2050 --pool country --quantity e0,e65
jaxmort forecast SWE/ --law lee_carter --to 2050 --exclude 2020-2022 -o rates.csv
jaxmort forecast SWE/ --law makeham --to 2080 --quantity 'annuity(65, 0.03)' --cohort"""

_PLAN = ("over", "method", "jump_off", "pool", "exclude", "paths", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--law", required=True, metavar="NAME", help="a law, or lee_carter")
    add("--to", required=True, type=int, metavar="YEAR", help="the last year to forecast")
    options.add_output(parser)
    results = parser.add_argument_group("what to give; by default, rates by year and age")
    add = results.add_mutually_exclusive_group().add_argument
    add("--quantity", type=syntax.names, action="extend", metavar="Q,Q", help="such as e0,e65")
    add("--life-table", action="store_true", help="the life table of each year")
    add = results.add_argument
    add("--cohort", action="store_true", help="follow those who have the quantity's age")
    add("--level", type=float, default=0.95, metavar="P", help="of the intervals; default: 0.95")
    add = parser.add_argument_group("forecasting").add_argument
    add("--over", metavar="KEY", help="the key that holds the years; default: year")
    add("--method", choices=["curve", "parameters"], help="what moves; default: curve")
    add("--jump-off", choices=["corrected", "fitted", "observed"], help="default: corrected")
    add("--pool", type=syntax.names, metavar="KEY,KEY", help="trends borrow across these")
    add("--exclude", type=syntax.years, metavar="YEARS", help="such as 1918,2020-2022")
    add("--paths", type=syntax.positive, metavar="N", help="simulated futures; default: 1000")
    add("--seed", type=int, metavar="N", help="default: 0")
    options.add_fitting(parser, ties=False)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.delta import normal_quantile
    from jaxmort.analysis.forecasts.projection import Plan
    from jaxmort.analysis.tables.quantity import as_quantities
    from jaxmort.api.fit import fit
    from jaxmort.api.forecast import lee_carter
    from jaxmort.kernels.laws import get_law

    fitting, plan = options.fitting_options(arguments, ties=False), options.given(arguments, _PLAN)
    law = None if arguments.law.lower().replace("-", "_") == "lee_carter" else arguments.law
    if law is None and (strays := [n for n in fitting if n not in ("by", "ages", "exposure")]):
        raise InputError(f"--{strays[0].replace('_', '-')} cannot be used with lee_carter.")
    if arguments.cohort and not arguments.quantity:
        raise InputError("--cohort needs a --quantity, such as e65.")
    # Mistakes in the options are found before the long work.
    over = Plan(arguments.to, **plan).over
    normal_quantile(arguments.level)
    if law is not None:
        get_law(law)
    as_quantities(arguments.quantity or "e0")
    options.check_output(arguments)
    data = options.read_input(arguments)
    fits = lee_carter(data, over=over, **fitting) if law is None else fit(data, law, **fitting)
    future = fits.forecast(arguments.to, **plan)
    if arguments.quantity:
        table = future.estimate(arguments.quantity, arguments.level, cohort=arguments.cohort)
    else:
        table = (
            future.life_table() if arguments.life_table else future.predict(level=arguments.level)
        )
    options.deliver(arguments, table)
