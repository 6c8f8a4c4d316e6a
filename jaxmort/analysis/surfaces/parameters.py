"""A model's parameters for one series: where they start, and the constraints that identify them."""

import numpy as np

from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.analysis.surfaces.models import Factor, SurfaceModel
from jaxmort.engine.surfaces import Surface


@np.errstate(all="ignore")
def age_and_period(model: SurfaceModel, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The log of each age's crude rate, and of each year's standardised mortality ratio. Where
    ages have no levels of their own, some may lack deaths, and their rates lie on a line."""
    deaths, exposure = cells.deaths, cells.exposure
    rate = np.nan_to_num(np.maximum(deaths.sum(axis=0), 0.1) / exposure.sum(axis=0), posinf=1)
    if not model.levels:
        weight = np.sqrt(deaths.sum(axis=0) + 0.1 * cells.has_age)
        rate = np.exp(np.polyval(np.polyfit(cells.middle, np.log(rate), 1, w=weight), cells.middle))
        rate *= deaths.sum() / np.sum(exposure @ rate)
    ratio = np.nan_to_num(np.maximum(deaths.sum(axis=1), 0.1) / (exposure @ rate), posinf=1)
    return np.log(rate), np.log(ratio)


def blank(model: SurfaceModel, cells: Cells) -> Surface:
    """With the factors that are known, and zeros for the rest."""

    def factor(given: Factor, values: np.ndarray) -> np.ndarray:
        return 0 * values if isinstance(given, str) else given(values)

    return Surface(
        np.array([factor(by_age, cells.middle) for by_age, _ in model.terms]),
        np.array([factor(by_year, cells.year) for _, by_year in model.terms]),
        np.zeros(0 if model.cohorts is None else len(cells.cohort)),
    )


@np.errstate(all="ignore")
def start_of(model: SurfaceModel, cells: Cells) -> Surface:
    """By regressions of the log rates on one term after another. A product starts from each
    year's level, at all ages alike."""
    surface, weight = blank(model, cells), cells.deaths + (cells.exposure > 0) / 2
    (by_age, by_year, _), (age_level, year_level) = surface, age_and_period(model, cells)
    observed = np.where(weight > 0, np.log(weight / cells.exposure), 0)
    by_age[model.levels[:1]], by_age[model.products], by_year[model.products] = (
        age_level,
        1,
        year_level,
    )
    for _ in range(2):
        for term in range(len(model.terms)):
            residual = weight * (observed - surface.log_rates())
            if term in model.form.by_age:
                by_age[term] += by_year[term] @ residual / (by_year[term] ** 2 @ weight + 1)
            else:
                by_year[term] += residual @ by_age[term] / (weight @ by_age[term] ** 2 + 1)
    return surface


def polynomials(cells: Cells, degree: int) -> np.ndarray:
    """Orthonormal rows over the cohorts that have data, up to this degree."""
    known = cells.cohort[cells.has_cohort]
    found = np.zeros((min(degree + 1, len(known)), len(cells.cohort)))
    found[:, cells.has_cohort] = np.linalg.qr(np.vander(known - known.mean(), len(found), True))[
        0
    ].T
    return found


def cohort_trend(cells: Cells, surface: Surface) -> float:
    return np.polyfit(cells.cohort[cells.has_cohort], surface.by_cohort[cells.has_cohort], 1)[0]


@np.errstate(all="ignore")
def identified(model: SurfaceModel, cells: Cells, surface: Surface) -> Surface:
    """The same rates under the identifying constraints. A fitted factor by age in a product adds up
    to 1, and an index by year holds nothing that the terms by age alone could, such as a mean."""
    by_age, by_year = np.array(surface.by_age), np.array(surface.by_year)
    for term in model.products:
        total = by_age[term, cells.has_age].sum() or 1.0
        by_age[term], by_year[term] = by_age[term] / total, by_year[term] * total
    if levels := model.levels:
        known = by_year[levels]
        for term in model.form.by_year:
            share = np.linalg.lstsq(known.T[cells.has_year], by_year[term, cells.has_year])[0]
            by_year[term] -= share @ known
            by_age[levels] += np.outer(share, by_age[term])
    return Surface(by_age, by_year, surface.by_cohort)


def n_parameters(model: SurfaceModel, cells: Cells) -> int:
    """The number of parameters, less those that only the constraints determine."""
    form = model.form
    count = len(form.by_age) * cells.has_age.sum() + len(form.by_year) * cells.has_year.sum()
    count += 0 if model.cohorts is None else cells.has_cohort.sum() - model.cohorts - 1
    return int(count - len(model.products) - len(model.levels) * len(form.by_year))
