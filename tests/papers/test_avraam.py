"""Avraam, de Magalhaes, Arnold and Vasiev (2015): mixtures of Gompertz subpopulations."""

import numpy as np
import pytest

import jaxmort as jm

# The frailest group is not identified, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*unidentified:jaxmort.FitWarning")

SETTINGS = {"ages": (0, 108), "loss": "log_squares", "age_offset": 0}
AGES = [0, 1, 20, 80, 100]
GIVEN = {
    **{"m1": 1.85, "beta1": 0.09, "rho1": 0.0025},
    **{"m2": 0.3, "beta2": 0.12, "rho2": 0.0006},
    **{"m3": 0.0011, "beta3": 0.198, "rho3": 0.0056},
    **{"m4": 9.4e-6, "beta4": 0.108},
}


@pytest.fixture(scope="module")
def sweden(shared):
    data = jm.read(shared / "data" / "hmd" / "SWE.csv.gz").query("year == 2010")
    return data.groupby("age", as_index=False)[["deaths", "exposure"]].sum()


@pytest.fixture(scope="module")
def example(run_on_sweden):
    return run_on_sweden("gompertz_mixture")


@pytest.fixture(scope="module")
def continuous(example):
    """The example's fits, which are too slow to make twice."""
    return {f"n{n}": fits.table.iloc[0] for n, fits in example[1]["fits"].items()}


@pytest.fixture(scope="module")
def discrete(sweden):
    return jm.fit(sweden, "gompertz_mixture_cohort(4)", **SETTINGS).table.iloc[0]


def as_printed(row):
    """The paper's BIC leaves out the constant of the normal likelihood."""
    assert row.n_ages == 109
    return row.bic - row.n_ages * (1 + np.log(2 * np.pi))


@pytest.mark.entries("avraam.continuous.n?.bic")
def test_continuous_fits(entry, continuous):
    entry.check(as_printed(continuous[entry.parts[2]]))


def test_five_subpopulations_win(continuous):
    assert continuous["n5"].bic < continuous["n4"].bic < continuous["n3"].bic
    assert as_printed(continuous["n4"]) <= -318.97


@pytest.mark.entries("avraam.continuous.n3.bic_free")
def test_falling_hazards(entry, sweden):
    free = {f"beta{j}": (None, None) for j in (1, 2, 3)}
    fits = jm.fit(sweden, "gompertz_mixture(3)", bounds=free, **SETTINGS)
    entry.check(as_printed(fits.table.iloc[0]))


@pytest.mark.entries("avraam.discrete.n4.*")
def test_discrete_fit(entry, discrete):
    entry.check(as_printed(discrete) if entry.parts[-1] == "bic" else discrete[["m2", "m3"]])


@pytest.mark.entries("avraam.gompertz")
def test_one_population(entry, sweden):
    fits = jm.fit(sweden, "gompertz", **SETTINGS | {"ages": (35, 100)})
    entry.check(fits.table.loc[0, ["a", "b"]])


@pytest.mark.entries("avraam.formula.hazard", "avraam.formula.rate")
def test_rates(entry):
    form = {"hazard": "gompertz_mixture", "rate": "gompertz_mixture_cohort"}[entry.parts[-1]]
    entry.check(jm.rates(f"{form}(4)", GIVEN, AGES, age_offset=0))


@pytest.mark.entries("avraam.formula.survival", "avraam.formula.density")
def test_survival_and_density(entry):
    curve = getattr(jm.get_law("gompertz_mixture_survival(4)"), entry.parts[-1])
    entry.check(curve(AGES, GIVEN))


@pytest.mark.entries("avraam.formula.bic")
def test_criterion_at_given_parameters(entry, sweden):
    observed = (sweden.deaths / sweden.exposure)[:109]
    fitted = jm.rates("gompertz_mixture_cohort(4)", GIVEN, range(109))
    entry.check(109 * np.log(np.mean(np.log(fitted / observed) ** 2)) + 11 * np.log(109))


def test_example(example):
    assert "4 -319.02 -334.07" in example[0]
