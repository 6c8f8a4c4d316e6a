"""`jaxmort forecast`."""

import argparse
from collections.abc import Hashable
from typing import TYPE_CHECKING

from jaxmort.cli import options, syntax
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HELP = "fit every year, and forecast each series with intervals"
EXAMPLES = """\
jaxmort forecast hmd/ --law heligman_pollard --to 2050 --pool country --quantity e0,e65
jaxmort forecast SWE/ --law lee_carter --to 2050 --exclude 2020-2022 -o rates.csv
jaxmort forecast SWE/ --law makeham --to 2080 --quantity 'annuity(65, 0.03)' --cohort"""

_PLAN = (
    "over",
    "method",
    "jump_off",
    "pool",
    "exclude",
    "paths",
    "seed",
    "robust",
    "long_term_rate",
    "convergence",
    "base_year",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--law", required=True, metavar="NAME", help="a law, or a model such as lee_carter or m7")
    add("--to", required=True, type=int, metavar="YEAR", help="the last year to forecast")
    options.add_output(parser)
    results = parser.add_argument_group("what to give; by default, rates by year and age")
    add = results.add_mutually_exclusive_group().add_argument
    add("--quantity", type=syntax.names, action="extend", metavar="Q,Q", help="such as e0,e65")
    add("--life-table", action="store_true", help="the life table of each year")
    add = results.add_argument
    add("--cohort", action="store_true", help="follow cohorts, for a quantity or life tables")
    options.add_level(results)
    add = parser.add_argument_group("forecasting").add_argument
    add("--over", metavar="KEY", help="the key that holds the years; default: year")
    add("--method", choices=["curve", "parameters"], help="what moves; default: curve")
    add("--jump-off", choices=["corrected", "fitted", "observed"], help="default: corrected")
    add("--pool", type=syntax.names, metavar="KEY,KEY", help="trends borrow across these")
    add("--exclude", type=syntax.years, metavar="YEARS", help="such as 1918,2020-2022")
    add("--keep-shocks", dest="robust", action="store_false", default=None, help="set none aside")
    add("--long-term-rate", type=float, metavar="R", help="the pace converges to it, such as 0.015")
    add("--convergence", type=float, metavar="YEARS", help="that this takes; default: 25")
    add("--target", metavar="FILE", help="a CSV file of any keys, the year and e0")
    add("--trend", metavar="R|FILE", help="a yearly improvement, or a CSV file of a scale")
    add("--base-year", type=float, metavar="YEAR", help="of data that have no year")
    add("--clip", type=int, metavar="N", help="cohorts at each corner that a model leaves out")
    add("--paths", type=syntax.positive, metavar="N", help="simulated futures; default: 1000")
    add("--seed", type=int, metavar="N", help="default: 0")
    options.add_fitting(parser, ties=False)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.delta import normal_quantile
    from jaxmort.analysis.forecasts.plan import Plan
    from jaxmort.analysis.surfaces.models import find_model
    from jaxmort.analysis.tables.quantity import as_quantities
    from jaxmort.api.fit import fit
    from jaxmort.api.surface import fit_surface
    from jaxmort.kernels.laws import get_law

    fitting, plan = options.fitting_options(arguments, ties=False), options.given(arguments, _PLAN)
    model = find_model(arguments.law)
    if model and (strays := [n for n in fitting if n not in ("by", "ages", "exposure")]):
        raise InputError(f"--{strays[0].replace('_', '-')} cannot be used with {model.name}.")
    if arguments.clip is not None and not model:
        raise InputError("--clip is for a model such as apc, and not for a law.")
    if arguments.cohort and not (arguments.quantity or arguments.life_table):
        raise InputError("--cohort needs --life-table, or a --quantity such as e65.")
    plan |= {
        n: options.assumption(text)
        for n, text in options.given(arguments, ("target", "trend")).items()
    }
    # Mistakes in the options are found before the long work.
    over = Plan(arguments.to, **plan).over
    normal_quantile(arguments.level)
    if model is None:
        get_law(arguments.law)
    as_quantities(arguments.quantity or "e0")
    options.check_output(arguments)
    data = options.read_input(arguments)
    if model is None:
        future = fit(data, arguments.law, **fitting).forecast(arguments.to, **plan)
    else:
        fitting |= {
            "clip": arguments.clip,
            "pool": plan.pop("pool", None) if model.is_pooled else None,
        }
        future = fit_surface(data, model.name, over=over, **fitting).forecast(arguments.to, **plan)
    if arguments.quantity:
        table = future.estimate(arguments.quantity, arguments.level, cohort=arguments.cohort)
    else:
        table = (
            future.life_table(cohort=arguments.cohort)
            if arguments.life_table
            else future.predict(level=arguments.level)
        )
    options.deliver(arguments, table, _by_decade(table, over) if arguments.quantity else None)


def _by_decade(table: "pd.DataFrame", over: Hashable) -> str | None:
    """On the screen, the two ends of a long table would hide most series."""
    if len(table) <= 40:
        return None
    shown = table[(table[over] % 10 == 0) | (table[over] == table[over].max())]
    text = shown.to_string(index=False, max_rows=80, float_format="{:.4g}".format)
    return f"Every tenth year; -o writes them all.\n\n{text}"
