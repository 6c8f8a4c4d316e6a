"""`jaxmort lifetable`."""

import argparse
from typing import TYPE_CHECKING

from jaxmort.cli import options, syntax
from jaxmort.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HELP = "build life tables, from the data or from a fitted law"
EXAMPLES = """\
jaxmort lifetable SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --method hmd -o tables.csv
jaxmort lifetable districts.csv --abridge --se
jaxmort lifetable districts.csv --law siler -o tables.xlsx"""

_OBSERVED = ("method", "infant", "sex", "close", "close_from", "se")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--law", metavar="NAME", help="tabulate this law, fitted to the data")
    parser.add_argument("--abridge", action="store_true", help="groups 0, 1-4, 5-9, ...")
    options.add_output(parser)
    add = parser.add_argument_group("without --law").add_argument
    add("--method", metavar="NAME", help="midpoint (default), hmd, un, constant_hazard or uniform")
    add("--infant", metavar="NAME", help="andreev_kingkade or coale_demeny")
    add("--sex", metavar="SEX", help="for the infant rule, where the data do not say")
    add(
        "--close",
        type=syntax.number_or_name,
        metavar="HOW",
        help="a constant force, a law, or limit",
    )
    add("--close-from", type=float, metavar="AGE", help="the age at which the closing takes over")
    add("--se", action="store_true", default=None, help="add Chiang's standard error of ex")
    options.add_fitting(parser)
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.tables.observed import life_table
    from jaxmort.api.fit import fit
    from jaxmort.kernels.laws import get_law

    fitting, observed = options.fitting_options(arguments), options.given(arguments, _OBSERVED)
    law = None if arguments.law is None else get_law(arguments.law)
    strays = list(observed) if law else [name for name in fitting if name not in ("by", "exposure")]
    if strays:
        need = "cannot be used with" if law else "needs"
        raise InputError(f"--{strays[0].replace('_', '-')} {need} --law.")
    options.check_output(arguments)
    data = options.read_input(arguments)
    if law is None:
        tables = life_table(data, abridge=arguments.abridge, **fitting, **observed)
    else:
        tables = fit(data, law, **fitting).life_table(abridge=arguments.abridge)
    options.deliver(arguments, tables, _summary(tables) if arguments.output is None else None)


def _summary(tables: "pd.DataFrame") -> str:
    """One table in full; of several, the first row of each."""
    keys = list(tables.columns[: tables.columns.get_loc("age")])
    first = tables.drop_duplicates(keys) if keys else tables.head(1)
    if len(first) == 1:
        return tables.to_string(index=False, float_format="{:.6g}".format)
    shown = first.drop(columns=["width", "mx", "ax", "lx", "dx", "Lx", "Tx"])
    text = shown.to_string(index=False, max_rows=40, float_format="{:.6g}".format)
    return f"The first row of each of {len(first):,} life tables; -o writes them whole.\n\n{text}"
