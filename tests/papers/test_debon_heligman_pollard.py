"""Weighted least-squares fits of the Heligman–Pollard laws to Valencia, 1999–2001.

The paper's second and third laws are HP3 and HP4.
"""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.kernels.losses import get_loss

MISPRINTS = {
    "debon.male.hp2.tests.chi2_p": "corrects the exponent of a printed statistic's p-value",
    "debon.female.hp2.objective_at_print": "evaluates printed parameters that are no minimum, "
    "and that expected.json does not list",
}

VALENCIA = jm.sample_data("valencia")
LAWS = {"hp1": "heligman_pollard", "hp2": "HP3", "hp3": "HP4"}
# Criteria (c) and (d) as weights on (a), which spares two compilations. test_criteria ties them
# to the losses of those names.
WEIGHTED = VALENCIA.assign(c=VALENCIA["exposure"] / VALENCIA["deaths"], d=1 / VALENCIA["deaths"])
# Table 6, with the digits that it drops from G restored.
PRINTED = [0.00054, 0.12921, 0.16301, 0.00138, 0.74764, 63.03293, 1.58992e-5, 1.11313, 0.91755]


def fit(entry, **options):
    data = WEIGHTED[WEIGHTED["sex"] == entry.sex]
    law = LAWS[entry.parts[2]]
    return jm.fit(data, law, by="sex", exposure="initial", loss="weighted_squares", **options)


def as_printed(entry):
    return fit(entry, fixed=dict(zip("ABCDEFGHK", PRINTED, strict=True)))


@pytest.mark.entries("debon.male.hp?.objective", "debon.male.hp2.objective_[cd]")
def test_smallest_objective(entry):
    weights = entry.parts[-1].partition("_")[2] or None
    entry.check(fit(entry, weights=weights).table["objective"].item())


@pytest.mark.parametrize(
    ("weights", "loss"), [("c", "weighted_relative_squares"), ("d", "relative_squares")]
)
def test_criteria(weights, loss):
    q, lives = WEIGHTED["deaths"] / WEIGHTED["exposure"], WEIGHTED["exposure"]
    of_a = get_loss("weighted_squares").weight(q, lives)
    np.testing.assert_allclose(get_loss(loss).weight(q, lives), of_a * WEIGHTED[weights])


@pytest.mark.entries("debon.female.hp2.objective")
def test_no_hump_for_women(entry):
    """The infimum is at B = C = 0, and the gap to it falls only as 1/ln B."""
    fits = fit(entry, fixed={"F": 96, "B": 1e-300}, bounds={"C": (0, 1)})
    entry.check(fits.table["objective"].item())


@pytest.mark.entries("debon.male.hp2.params")
def test_parameters(entry):
    entry.check(fit(entry).table.loc[0, list("ABCDEFGHK")])


@pytest.mark.entries("debon.male.hp2.objective_at_print")
def test_objective_at_the_printed_parameters(entry):
    entry.check(as_printed(entry).table["objective"].item())


@pytest.mark.entries("debon.male.hp2.tests.chi2")
def test_chi_square_of_the_printed_fit(entry):
    entry.check(as_printed(entry).diagnostics()["chi2"].item())
