"""The fit of some groups' splines."""

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.penalised.optimum import prepare, search
from jaxmort.engine.problem import Problem
from jaxmort.engine.splines.extent import extent, start
from jaxmort.engine.splines.model import SplineModel, SplineOptimum
from jaxmort.engine.splines.structure import Curves
from jaxmort.engine.status import Remark, Role, Status, status_of
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.summary import estimates_of, spread_over, unfitted

#: A curve has too few deaths if the standard error of ln m reaches `_VAGUE` at any of `_PROBES`
#: ages across its data.
_VAGUE, _PROBES = 0.75, 10


@np.errstate(all="ignore")
def fit_curves(problem: Problem, data: Data, curves: Curves) -> Estimates:
    everyone, spline = Members.of(problem, data), curves.spline
    blank = unfitted(everyone)
    blank = blank._replace(penalty=np.full((len(blank.used), curves.penalties), np.nan))
    blank = blank._replace(remark=np.where(blank.status == Status.no_data, Remark.too_few, 0))
    is_valid = everyone.census.invalid == 0
    valid = data._replace(exposure=np.where(is_valid[:, None], data.exposure, 0.0))
    rows = np.flatnonzero(
        is_valid & extent(problem, spline, valid, Groups(curves.groups)).has_enough
    )
    if not len(rows):
        return blank
    data = jax.tree.map(lambda values: values[rows], data)
    model = SplineModel(everyone.take(rows), data, curves.take(rows))
    members, (_, groups, priors) = model.members, model.declared
    deviance, common, cells = model.deviance
    free = (spline.size - len(spline.smoothing.differences)) * (1 + (curves.position is not None))
    deviance = deviance._replace(
        is_nearly_linear=not problem.model.loss.nuisance,
        has_bounds=bool(problem.model.loss.nuisance),
        unpenalised=free if model.has_scale else None,
    )
    prepare(model.batch, deviance, common, cells, members.begin_examining)
    first = start(problem, spline, data, groups)
    nuisance = [np.log(own.start) for own in problem.model.loss.nuisance.values()]
    first = np.column_stack([first, np.tile(nuisance, (len(first), 1))])
    roots = tuple(np.sqrt(prior.precision) for prior in priors)
    end = search(
        *(model.batch, deviance, common, cells, members.box, members.is_log, first),
        *(roots, priors, np.zeros_like(first)),
    )
    optimum = SplineOptimum(model, end.theta, end.roots)
    found = estimates_of(optimum, end)
    # A curve is judged by its rates, and not by its coefficients. A standard supplies the shape, so
    # with a standard one well-determined age is enough.
    is_sound, is_sure = found.status <= Status.unidentified, _errors(optimum) < _VAGUE
    is_vague = is_sound & ~(is_sure.any(axis=1) if spline.standard_ends else is_sure.all(axis=1))
    found.role[:, : spline.size] = Role.estimated
    status = status_of(found.role, is_sound, axis=1)
    found = found._replace(
        status=np.where(is_vague, Status.unidentified, status).astype(np.int32),
        remark=np.where(is_vague, Remark.too_few, Remark.none),
        penalty=np.column_stack([root[groups.index, 0, 0] ** 2 for root in end.roots]),
    )
    return spread_over(blank, rows, found)


def _errors(optimum: SplineOptimum) -> np.ndarray:
    """The standard errors of ln m, at some ages across each group's data."""
    (first, last, _), spline = optimum.model.extent, optimum.model.curves.spline
    age = first[:, None] + (last - first)[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES
    basis = spline.basis.given[age.astype(int)]
    covariance = optimum.covariance[:, : spline.size, : spline.size]
    return np.sqrt(np.sum(basis @ covariance * basis, axis=2))
