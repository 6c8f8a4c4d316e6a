"""`jaxmort study`."""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmort.cli import members, options, syntax
from jaxmort.errors import DataWarning, InputError, MortalityWarning, warn

if TYPE_CHECKING:
    import pandas as pd

HELP = "study a file of members: actual against expected deaths, effects, and a basis"
EXAMPLES = """\
jaxmort study members.csv --period 2015-01-01,2020-01-01
jaxmort study members.xlsx --standard national.csv --covariates 'a=sex+log(pension)'"""

_RATIOS = ("deaths", "expected", "hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper")
_BY_AMOUNTS = ("amount_ratio", "amount_ratio_lower", "amount_ratio_upper")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--period", type=syntax.names, metavar="FIRST,END", help="the END is not included")
    add("--durations", type=syntax.positive, metavar="N", help="the select period; default: 2")
    add("--amount", metavar="COL", help="default: the column of pensions, if there is one")
    add("-o", "--output", metavar="FILE", help="the basis; default: NAME-basis.parquet here")
    add = parser.add_argument_group("actual against expected").add_argument
    add("--standard", metavar="FILE", help="a table or saved fits; default: one curve for all")
    add("--by", type=syntax.names, metavar="COL,COL", help="the groups to compare; default: sex")
    add("--age-groups", type=syntax.years, metavar="AGES", help="where bands start, as 60,70,80")
    add("--ratios", metavar="FILE", help="write them to a .csv, .parquet or .xlsx file")
    add = parser.add_argument_group("the basis").add_argument
    add("--law", default="gompertz", metavar="NAME", help="default: gompertz")
    add("--ages", type=syntax.ages, metavar="FIRST-LAST", help="inclusive; default: all")
    add(
        "--covariates",
        type=syntax.formulas,
        action=syntax.Merge,
        metavar="NAME=FORMULA,...",
        help="such as 'a=sex+log(pension)'; default: the level differs by sex",
    )
    add("--weights", choices=["amount"], help="count each life by its amount")
    add("--effects", metavar="FILE", help="write them to a .csv, .parquet or .xlsx file")
    options.add_members(parser)


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.analysis.records.cells import from_records
    from jaxmort.analysis.records.dates import year_of
    from jaxmort.analysis.records.spells import as_period
    from jaxmort.api.fit import fit
    from jaxmort.fitting.formulas import parse
    from jaxmort.io.write import write_table
    from jaxmort.kernels.laws import get_law

    law, basis = get_law(arguments.law), arguments.output or members.basis_of(arguments.files[0])
    if Path(basis).suffix != ".parquet":
        raise InputError("The basis is a .parquet file. Write tables with --ratios and --effects.")
    outputs = [basis, arguments.ratios, arguments.effects]
    options.check_outputs(outputs, [*arguments.files, arguments.standard])
    lives = members.without_repeats(options.read_members(arguments))
    if "joined" not in lives and arguments.period:
        warn(
            "The file has no dates of entry, so all are exposed from the period's start.",
            DataWarning,
        )
        start = as_period(arguments.period, arguments.dayfirst)[0]
        lives = lives.assign(
            joined=lives["left"].clip(upper=start).fillna(start) if "left" in lives else start
        )
    for name in (name for name in ("born", "joined", "left", "died") if name not in lives):
        raise InputError(
            f"A study needs the column {name!r}, but the file has {', '.join(map(str, lives))}. "
            f"Name it with --columns 'HEADING={name}'."
        )
    period = as_period(arguments.period or _guessed_period(lives), arguments.dayfirst)
    sexes = ["sex"] if "sex" in lives else []
    amount = arguments.amount or members.amount_of(lives, is_needed=bool(arguments.weights))

    def cells(by: list[Any]) -> "pd.DataFrame":
        made = {"duration"} & set(by) - set(lives)
        return from_records(
            lives,
            by=[key for key in dict.fromkeys(by) if key != "year" and key not in made],
            id="member" if "member" in lives else None,
            birth="born",
            entry="joined",
            exit="left",
            period=period,
            years="year" in by,
            amount=amount,
            durations=(arguments.durations or 2) if made else False,
        )

    covariates, ages = arguments.covariates, arguments.ages or (0, math.inf)
    if covariates is None and law.spline is None and sexes and lives["sex"].nunique() > 1:
        covariates = {_level(law, lambda: fit(cells([]), law, by=[], ages=ages)): "sex"}
    named = [key for text in (covariates or {}).values() for key in parse(text).keys]
    keys = list(dict.fromkeys(named)) if covariates else sexes
    if arguments.durations and "duration" not in [*keys, *(arguments.by or ())]:
        raise InputError("--durations needs `duration` in --by or in the --covariates.")
    data = cells(keys)
    if "year" not in keys:  # so that a trend can start from it
        data.insert(0, "year", round((year_of(period[0]) + year_of(period[1]) - 1) / 2, 2))
        keys = ["year", *keys]
    ratios = _ratios(arguments, cells, sexes, ages)
    fits = fit(
        data, arguments.law, by=keys, ages=ages, covariates=covariates, weights=arguments.weights
    )
    effects = fits.effects() if covariates else fits.table
    fits.save(basis)
    for table, path in (ratios, arguments.ratios), (effects, arguments.effects):
        if path is not None:
            write_table(table, path)
    if "-" not in outputs:
        against = arguments.standard or f"one {law.name} curve for all lives"
        print(f"Actual against expected deaths, on {against}:\n{members.shown(ratios)}\n")
        print(f"The basis, {law.name}:\n{members.shown(effects)}")
    print(f"jaxmort: saved the basis as {basis}", file=sys.stderr)


def _level(law: Any, fit_to_all: Callable[[], Any]) -> str:
    """The parameter that moves the log rate one for one, at the age with most deaths."""
    from jaxmort.kernels.scales import log_scaled

    if len(logs := log_scaled(law)) == 1 and len(law.parameters) <= 2:
        return logs[0]
    with warnings.catch_warnings(action="ignore", category=MortalityWarning):
        fits = fit_to_all()
        own = fits._state.schedules
        quantity = f"m({own.age[own.values['deaths'][0].argmax()]})"
        table = fits.sensitivity(quantity, extrapolate=True).set_index("parameter")
        slope = table["derivative"] / fits.estimate(quantity, extrapolate=True)["value"].item()
    slope = slope.mask(slope.index.isin(logs), table["elasticity"])
    return (slope - 1).abs().fillna(math.inf).idxmin()


def _refuse_other_sex(sex: object, sexes: set[object], path: str) -> None:
    if sex != "total" and (others := sexes - {sex}):
        raise InputError(
            f"{path} has rates for sex={sex} alone, but some members are {others.pop()}. Add their "
            "rates, or remove the column 'sex' from the table to compare everybody with these."
        )


def _guessed_period(lives: "pd.DataFrame") -> list[Any]:
    """A file seldom holds those who left long ago, so earlier years would lack their deaths."""
    import pandas as pd

    dates = pd.concat([lives["joined"], lives["left"]])
    dates = dates[dates <= pd.Timestamp.now()]
    if dates.empty or not lives["left"].isin(dates).any():
        raise InputError("Nobody in the file has left, so give the --period of the study.")
    first = max(lives["joined"].min(), lives["left"].min().replace(month=1, day=1))
    period = [first.date(), (dates.max() + pd.Timedelta(days=1)).date()]
    warn(
        f"The period is taken as {period[0]},{period[1]}: from the year of the first exit to the "
        "last date in the file. If it holds all deaths of another period, give that with --period.",
        DataWarning,
    )
    return period


def _ratios(
    arguments: argparse.Namespace, cells: Any, sexes: list[str], ages: Any
) -> "pd.DataFrame":
    from jaxmort.analysis.relational.standardize import standardize
    from jaxmort.api.fit import fit

    by = sexes if arguments.by is None else arguments.by
    if arguments.standard is None:
        standard, shared = fit(cells([]), arguments.law, by=[], ages=ages), []
    else:
        standard = members.read_basis(arguments.standard, arguments.select)
        keys = getattr(standard, "table", standard)
        shared = [key for key in (*sexes, "year") if key in keys and keys[key].nunique() > 1]
        if sexes and "sex" in keys and "sex" not in shared:
            _refuse_other_sex(keys["sex"].iloc[0], set(cells(sexes)["sex"]), arguments.standard)
    data = cells([*by, *shared])
    span = arguments.ages or (data["age"].min(), data["age"].max())
    found = standardize(data, standard, by=by, ages=span, age_groups=arguments.age_groups)
    return found[[name for name in (*by, "age", *_RATIOS, *_BY_AMOUNTS) if name in found]]
