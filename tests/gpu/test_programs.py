"""Every program behind the public API compiles for an A100, stays on it, and fits its memory.

To add a case, add a line to `CASES`. Whatever programs it calls are checked.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.runtime.devices import place
from jaxmort.runtime.program import Program

pytestmark = pytest.mark.filterwarnings("ignore::jaxmort.MortalityWarning")

DATA = jm.simulate(regions=1, years=2)
YEARS = jm.simulate(regions=1, years=12)
ADULTS = DATA.query("60 <= age < 100")
GROUPS = (
    ADULTS.groupby(["sex", "year", ADULTS["age"] // 5 * 5])[["deaths", "exposure"]]
    .sum()
    .reset_index()
    .assign(width=5)
)
#: Deaths at the last age alone, so that the likelihood has no maximum.
SPARSE = ADULTS.assign(deaths=3.0 * (ADULTS["age"] == 99))
_SHARE = 2000 / DATA["deaths"].sum()
DISTRICT = DATA.assign(deaths=(DATA["deaths"] * _SHARE).round(), exposure=DATA["exposure"] * _SHARE)
WITH_ZEROS = ADULTS.assign(deaths=ADULTS["deaths"] * (ADULTS["age"] != 70))
OWN_LAW = jm.Law(lambda x, a, b: a * jnp.exp(b * (x - 80)), start={"a": 0.05, "b": 0.1})
AGES, PARAMS = np.arange(111), {"a": 2e-5, "b": 0.1}
RATES = 2e-5 * np.exp(0.09 * AGES)
DEATHS, EXPOSURE = np.round(1e4 * RATES), np.full(len(AGES), 1e4)

gompertz = partial(jm.fit, DATA, "gompertz")
whole_life = partial(jm.fit, DATA, "heligman_pollard")


def by_sex():
    return whole_life().select(sex="female"), whole_life().select(sex="male")


def valued(basis, year):
    members = pd.DataFrame({"sex": ["female", "male"], "age": [70.5, 81], "other": 75})
    couples = {"reversion": 0.5, "spouse": {"age": "other", "sex": "sex"}}
    book = jm.value(basis, members, interest=0.03, year=year, payments=12, **couples)
    return book.total(), book.cash_flows(), book.sensitivity()


def many(row):
    """The array functions that take a caller's rows whole get as many as a block has."""
    return np.tile(row, (place().block, 1))


def in_own_jit(function, rows):
    return Program(lambda _, rows: function(rows), lambda _: "a caller's program")(None, rows)


def e0_of_deaths(deaths):
    params = jm.solve("gompertz", AGES, deaths, EXPOSURE).params
    return jm.life_expectancy(jm.rates("gompertz", params, AGES), AGES).sum()


CASES = {
    "gompertz": gompertz,
    "makeham": lambda: jm.fit(DATA, "makeham"),
    "kannisto": lambda: jm.fit(DATA, "kannisto"),
    "siler": lambda: jm.fit(DATA, "siler"),
    "heligman_pollard": whole_life,
    "few deaths": lambda: jm.fit(DISTRICT, "heligman_pollard"),
    "gm(r,s)": lambda: jm.fit(ADULTS, "gm(1,2)"),
    "mixture": lambda: jm.fit(DATA, "gompertz_mixture_survival(2)").subpopulations(),
    "own law": lambda: jm.fit(ADULTS, OWN_LAW),
    "relational": lambda: jm.fit(ADULTS, jm.relational(GROUPS.query("sex == 'male'")[:8])),
    "age groups": lambda: jm.fit(GROUPS, "gompertz").predict(),
    "probabilities": lambda: gompertz(loss="binomial"),
    "negative binomial": lambda: gompertz(loss="negative_binomial"),
    "least squares": lambda: jm.fit(WITH_ZEROS, "gompertz", loss="log_squares"),
    "no maximum": lambda: jm.fit(SPARSE, "gompertz"),
    "lbfgs": lambda: gompertz(solver="lbfgs"),
    "lbfgsb": lambda: gompertz(solver="lbfgsb"),
    "anchor": lambda: gompertz(anchor={"age": 100, "probability": 0.4, "exact": True}),
    "shared": lambda: gompertz(shared={"b": "sex"}).estimate("e65"),
    "pooled": lambda: jm.fit(YEARS, "gompertz", pool="year"),
    "smoothed": lambda: jm.fit(YEARS, "gompertz", smooth="year"),
    "pooled and smoothed": lambda: jm.fit(YEARS, "gompertz", pool="sex", smooth="year"),
    "pooled derivatives": lambda: gompertz(pool="year").sensitivity("e65", wrt="deaths"),
    "covariates": lambda: gompertz(covariates={"a": "sex"}).effects(),
    "spline": lambda: jm.fit(DATA, "spline").sensitivity("e0", wrt="deaths"),
    "pooled splines": lambda: jm.fit(YEARS, "spline", pool="year").estimate("e0"),
    "spline surface": lambda: jm.fit(YEARS, "spline", smooth="year").predict(level=0.95),
    "whittaker": lambda: jm.fit(ADULTS, "whittaker"),
    "ungroup": lambda: jm.ungroup(GROUPS),
    "compare": lambda: jm.compare(DATA, ["gompertz", "makeham"]),
    "predict": lambda: whole_life().predict(level=0.95),
    "fitted life table": lambda: whole_life().life_table(),
    "estimate": lambda: whole_life().estimate(["e0", "gini", "annuity(65, 0.03)"]),
    "sensitivity": lambda: whole_life().sensitivity("e0", wrt="deaths"),
    "bootstrap": lambda: gompertz().estimate("e65", method="bootstrap", replicates=39),
    "decompose": lambda: [jm.decompose(*by_sex(), "e0", by=by) for by in ("parameter", "age")],
    "plot": lambda: whole_life().select(sex="male", year=DATA["year"].max()).plot(),
    "diagnostics": lambda: gompertz().diagnostics(),
    "forecast": lambda: jm.fit(YEARS, "gompertz").forecast(2030, paths=50).estimate("e65"),
    "lee_carter": lambda: jm.lee_carter(YEARS).forecast(2030, paths=50).estimate("e0"),
    "cohort surface": lambda: (
        jm.fit_surface(YEARS, "renshaw_haberman", clip=1)
        .forecast(2070, paths=50)
        .estimate("e65", cohort=True)
    ),
    "valuation": lambda: valued(gompertz(covariates={"a": "sex"}), 2020),
    "cohort valuation": lambda: valued(jm.fit(YEARS, "gompertz").forecast(2070, paths=50), 2021),
    "observed life table": lambda: jm.summarize(DATA, "e0", level=0.95),
    "standardised rate": lambda: jm.age_standardized(whole_life()),
    "graduate": lambda: jm.graduate(DATA),
    "solve": lambda: jm.solve("gompertz", AGES, DEATHS, EXPOSURE),
    "rates": lambda: jm.rates("gompertz", PARAMS, AGES),
}

#: These are compiled and not run. The first part of each makes the argument of the second.
UNRUN_CASES = {
    "sample": (whole_life, lambda fits: fits.sample()),
    "quantity": (lambda: many(RATES), lambda rates: jm.life_expectancy(rates, AGES)),
    "log_likelihood": (
        lambda: many(DEATHS),
        lambda deaths: jm.log_likelihood("gompertz", PARAMS, AGES, deaths, EXPOSURE),
    ),
    "gradient of solve": (lambda: many(DEATHS), partial(in_own_jit, jax.grad(e0_of_deaths))),
}


@pytest.mark.parametrize("case", CASES)
def test_programs_suit_the_card(card, case):
    CASES[case]()
    card.check()


@pytest.mark.parametrize("case", UNRUN_CASES)
def test_programs_too_long_to_run_suit_the_card(card, case):
    prepare, use = UNRUN_CASES[case]
    prepared = prepare()
    with card.not_running():
        use(prepared)
    card.check()
