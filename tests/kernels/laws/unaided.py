"""One fit of a law, with no start, and all that it must show."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from jaxmort.kernels.grid import make_grid
from jaxmort.kernels.rates import predict
from tests.lowering import check_lowering

OPTIMA = ["converged", "boundary", "unidentified"]


def quietly(data, law, **options):
    return quiet_fits(data, law, **options).table


def quiet_fits(data, law, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.FitWarning)
        return jm.fit(data, law, by=["kind", "case"], **options)


def check_law(name, textbook, exact, populations):
    law, (rates, truth) = jm.get_law(name), textbook
    assert law.parameters == tuple(truth)
    first, last = law.ages or (30, 95)
    ages = np.arange(first, last + 1.0)
    with np.errstate(divide="ignore"):
        expected = rates(ages)

    fits = quiet_fits(
        pd.concat([exact(ages, expected), populations]), law, ages=(first, last), age_offset=0.5
    )
    table = fits.table
    found = table[table["kind"] == "exact"].iloc[0]
    assert found["status"] == "converged"
    assert_allclose(found[list(truth)].astype(float), list(truth.values()), rtol=1e-4)

    fitted = table[table["status"] != "no_data"]
    assert len(fitted) >= 17
    # A polynomial can be pressed to zero at an age without deaths, where no optimum is smooth.
    for _, row in fitted[~fitted["status"].isin(OPTIMA)].iterrows():
        assert row["kind"] == "town", row
        assert law.limits(law.parameters[0])[0] == -np.inf, row
        assert jm.rates(law, row, ages).min() == pytest.approx(0, abs=1e-8), row
    for parameter in law.parameters:
        lower, upper = law.limits(parameter)
        assert fitted[parameter].between(lower, upper).all(), parameter
    check_formula(law, truth, expected)
    check_lowering(fits._state.prepared.problem)


def check_formula(law, truth, expected):
    """The reported formula, which a search in working parameters never evaluates."""
    first = int((law.ages or (30, 95))[0])
    x = np.array([0.0, 40.0, 120.0])

    @jax.jit
    def measure(params):
        def at_ends(params):
            return law.evaluate(x, params).sum()

        terms = law.components(x, *map(params.get, law.parameters)) if law.components else None
        whole = law.evaluate(x, params)
        rates = predict(law, params, make_grid(first + np.arange(len(expected)), offset=0.5))
        parts = whole if terms is None else sum(terms.values())
        inner = None if law.working is None else law.working(0.0, 100.0)
        back = params if inner is None else inner.to_natural(inner.from_natural(params))
        return rates, whole, parts, jax.grad(at_ends)(params), dict(back)

    with jax.enable_x64(True):
        rates, whole, parts, gradient, back = measure({k: float(v) for k, v in truth.items()})
    assert_allclose(rates, expected, rtol=1e-9)
    assert_allclose(parts, whole, rtol=1e-12)
    assert np.isfinite([*whole, *gradient.values()]).all()
    assert_allclose([back[name] for name in truth], list(truth.values()), rtol=1e-8)
