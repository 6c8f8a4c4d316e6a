"""The sampling errors of a model's parameters."""

import numpy as np

from jaxmort.analysis.surfaces import parameters
from jaxmort.analysis.surfaces.fit import Fit, Hold, lent
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.engine.surfaces import Surface, cohort_of

#: A ridge that gives the directions that change no rate, such as a scale, a finite variance.
_RIDGE = 1e-10


def errors_of(model: SurfaceModel, fit: Fit, is_bare: bool) -> Surface:
    """Independent errors of one standard deviation, on a first axis. They are as wide as the
    cells' scatter about the fit, and with counts at least as wide as chance makes them."""
    from scipy import linalg, sparse  # slow to load

    assert fit.cells is not None
    assert fit.surface is not None
    cells, surface, form = fit.cells, fit.surface, model.form
    years, ages = np.nonzero(cells.exposure)
    expected = fit.expected[years, ages]
    scatter = np.sum((cells.deaths[years, ages] - expected) ** 2 / np.maximum(expected, 0.5))
    dispersion = max(
        scatter / max(len(years) - parameters.n_parameters(model, cells), 1), not is_bare
    )
    if fit.hold & Hold.lent_deaths:
        expected = fit._replace(cells=lent(model, cells)).expected[years, ages]

    def columns(unit: np.ndarray, count: int, slope: np.ndarray | float) -> sparse.csr_array:
        entries = np.sqrt(expected) * slope, (np.arange(len(unit)), unit)
        return sparse.csr_array(entries, (len(unit), count))

    parts = [columns(ages, len(cells.age), surface.by_year[term, years]) for term in form.by_age]
    parts += [columns(years, len(cells.year), surface.by_age[term, ages]) for term in form.by_year]
    if form.has_cohorts:
        parts.append(columns(cohort_of(*cells.deaths.shape)[years, ages], len(cells.cohort), 1.0))
    design = sparse.hstack(parts)
    information = (design.T @ design).toarray()
    if model.cohorts is not None:
        held = parameters.polynomials(cells, model.cohorts + bool(fit.hold & Hold.cohort_trend))
        information[-held.shape[1] :, -held.shape[1] :] += expected.sum() * held.T @ held
    scale = np.sqrt(np.diag(information))
    scale = np.divide(1, scale, out=0 * scale, where=scale > 0)
    # The inner years are ordered first, so that few of the independent errors affect the other
    # parameters, which are all that a drift needs.
    is_inner = np.zeros(len(cells.year), bool)
    is_inner[np.flatnonzero(cells.has_year)[1:-1]] = True
    is_first, inner = np.zeros(len(scale), bool), np.tile(is_inner, len(form.by_year))
    is_first[len(form.by_age) * len(cells.age) :][: len(inner)] = inner
    order = np.argsort(~is_first, kind="stable")
    information = (information * scale * scale[:, None])[np.ix_(order, order)]
    lower = linalg.cholesky(information + _RIDGE * np.eye(len(scale)), True, check_finite=False)
    root = linalg.lapack.dtrtri(lower, lower=True)[0][:, np.argsort(order)]
    root *= scale * np.sqrt(dispersion)
    rows = iter(np.split(root, np.cumsum([part.shape[1] for part in parts]), axis=1))
    by_age, by_year = (np.zeros((len(root), *np.shape(own))) for own in surface[:2])
    for whole, terms in (by_age, form.by_age), (by_year, form.by_year):
        for term in terms:
            whole[:, term] = next(rows)
    return Surface(by_age, by_year, next(rows))
