"""GM and LGM graduations of Valencia, 1999–2001, and their tests."""

from functools import cache

import numpy as np
import pytest
from scipy.special import gammaln

import jaxmort as jm

INITIAL = jm.sample_data("valencia")
UNLIVED = np.where(INITIAL["age"] == 0, 0.85, 0.5)
CENTRAL = INITIAL.assign(exposure=INITIAL["exposure"] - UNLIVED * INITIAL["deaths"])
# The paper's predictor is at integer age.
COMMON = {"ages": (0, 96), "age_offset": 0}
GIVEN = {"gm": (CENTRAL, "central"), "lgm": (INITIAL, "initial")}


@cache
def sequence(family, rule="cp", loss=None, weights=None):
    data, exposure = GIVEN[family]
    options = {"rule": rule, "exposure": exposure, "loss": loss, "weights": weights}
    return jm.select_order(data, f"{family}(0,s)", range(2, 13), **options, **COMMON)


@cache
def eleven(family):
    data, exposure = GIVEN[family]
    return jm.fit(data, f"{family}(0,11)", exposure=exposure, errors="scaled", **COMMON)


@cache
def with_polynomial():
    return jm.select_order(CENTRAL, "gm(r,2)", range(1, 5), **COMMON)


def of(frame, entry):
    return frame[frame["sex"] == entry.sex]


def family_of(entry):
    return entry.parts[2].rstrip("01s")


@pytest.mark.entries("debon.*gm0s.deviance")
def test_deviance_by_order(entry):
    entry.check(of(sequence(family_of(entry)), entry)["deviance"])


@pytest.mark.entries("debon.*.selected_order")
def test_chosen_order(entry):
    tables = [sequence(family, rule) for family in GIVEN for rule in ("deviance", "cp")]
    entry.check([of(table, entry).query("chosen")["order"].item() for table in tables])


@pytest.mark.entries("debon.*gm011.deviance", "debon.*gm011.dispersion")
def test_deviance_and_dispersion(entry):
    entry.check(of(eleven(family_of(entry)).table, entry)[entry.parts[-1]].item())


@pytest.mark.entries("debon.*.gm011.deviance_half")
def test_plain_conversion_of_exposure(entry):
    fits = jm.fit(
        INITIAL, "gm(0,11)", exposure="initial", loss="poisson", errors="scaled", **COMMON
    )
    entry.check(of(fits.table, entry)["deviance"].item())


@pytest.mark.entries("debon.*gm011.loglik")
def test_log_likelihood(entry):
    """The paper leaves out the terms that hold no parameter."""
    deaths, lives = of(INITIAL, entry)[["deaths", "exposure"]].to_numpy().T
    constants = -gammaln(deaths + 1)
    if family_of(entry) == "lgm":
        constants += gammaln(lives + 1) - gammaln(lives - deaths + 1)
    entry.check(of(eleven(family_of(entry)).table, entry)["loglik"].item() - constants.sum())


@pytest.mark.entries("debon.*gm011.coef", "debon.*gm011.se", "debon.*.p_top")
def test_coefficients(entry):
    table = of(eleven(family_of(entry)).coefficients(), entry)
    found = {"coef": table["value"], "se": table["se"], "p_top": table["p"].iloc[-1]}
    entry.check(found[entry.parts[-1]])


@pytest.mark.entries("debon.*.gamma.unweighted")
def test_gamma_as_printed(entry):
    entry.check(of(sequence("gm", loss="gamma"), entry)["deviance"])


@pytest.mark.entries("debon.*.gamma.weighted")
def test_gamma_as_stated(entry):
    table = sequence("gm", loss="gamma", weights="deaths")
    entry.check(of(table, entry).query("order == 11")["deviance"].item())


@pytest.mark.entries("debon.*.gm02.pearson")
def test_pearson(entry):
    gompertz = of(sequence("gm"), entry).iloc[0]
    entry.check(gompertz["dispersion"] * gompertz["df"])


@pytest.mark.entries("debon.*.min_chi2")
def test_minimum_chi_square(entry):
    fits = jm.fit(CENTRAL, "gm(0,11)", loss="chi_square", **COMMON)
    entry.check(of(fits.table, entry)["objective"].item())


@pytest.mark.entries("debon.*.gm[134]2.deviance")
def test_polynomial_plus_exponential(entry):
    table = of(with_polynomial(), entry).set_index("order")
    entry.check(table.loc[int(entry.parts[2][2]), "deviance"])


@pytest.mark.entries("debon.*.gm12.params")
def test_makeham(entry):
    entry.check(of(jm.fit(CENTRAL, "makeham", **COMMON).table, entry)[list("cab")].iloc[0])


@pytest.mark.entries("debon.*.lgm011.tests.*")
def test_battery(entry):
    row = of(eleven("lgm").diagnostics(), entry).iloc[0]
    found = {
        "chi2": row[["chi2", "chi2_df"]],
        "counts": [row["over_2"] - row["over_3"], *row[["over_3", "positive", "negative"]]],
        "runs": row[["runs", "runs_p"]],
        "ks": row["ks_two_sample"],
        "acf": row[["acf_1", "acf_2", "acf_3"]],
    }
    name = entry.parts[-1]
    entry.check(found[name] if name in found else row[name])


@pytest.mark.entries("debon.*.gm011.tests.chi2")
def test_poisson_fit_against_initial_exposure(entry):
    """The fit is to one kind of exposure and the test to another, so the curve is held fixed."""
    fits = eleven("gm")
    held = dict(of(fits.table, entry).iloc[0][list(fits.law.parameters)])
    curve = jm.fit(of(INITIAL, entry), fits.law, exposure="initial", fixed=held, **COMMON)
    row = curve.diagnostics().iloc[0]
    entry.check([row["chi2"], row["n_cells"] - len(held)])
