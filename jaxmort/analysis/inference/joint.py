"""What links the schedules of a tied fit, built again from its state when a question needs it."""

from abc import ABC, abstractmethod

import jax
import numpy as np

from jaxmort.engine.batch import on_grid
from jaxmort.engine.implicit import the_sensitivity
from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.splines.model import SplineModel, SplineOptimum
from jaxmort.engine.status import Status
from jaxmort.engine.ties.derivatives import Learnt, LearntTies
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.priors import root_of
from jaxmort.engine.ties.regression import Regression
from jaxmort.engine.ties.summary import PRECISIONS, Optimum, TiedOptimum
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import curves_of, lay_out, tie_groups
from jaxmort.runtime.blocks import map_schedules

SAVED_APART = (
    "These fits were saved without the rest of their group, on which this result depends. Save all "
    "the fits, and select after loading."
)


class PartialGroupError(InputError):
    """The fits lack something that their joint fit had."""


class JointFit(ABC):
    """`place` gives each schedule of the state its row here, or −1 if it took no part."""

    optimum: Optimum

    @np.errstate(all="ignore")
    def __init__(self, state: FitState) -> None:
        self.whole, chosen = state.origin or (state, np.arange(len(state)))
        whole, estimates = self.whole, self.whole.estimates
        self.rows = rows = np.flatnonzero(estimates.status < Status.no_data)
        if not len(rows):
            raise PartialGroupError(
                "None of these schedules has a fit. See `status` and `message`."
            )
        places = np.full(len(whole), -1)
        places[rows] = np.arange(len(rows))
        self.place = places[chosen]
        data = jax.tree.map(lambda values: values[rows], whole.observations.data)
        data.exposure[rows >= (whole.fitted or np.inf)] = np.nan  # not even an anchor's point
        self.data, self.groups = data, Groups(tie_groups(whole.keys, whole.settings)[rows])
        is_short = self.groups.size[self.groups.index] < estimates.group_size[rows]
        if is_short.any() or not estimates.used.any():
            raise PartialGroupError(SAVED_APART)
        self.members = Members.of(whole.problem, data)
        self.free, self.theta = self.members.free, estimates.theta[rows][:, self.members.free]

    @abstractmethod
    def learnt(self) -> Learnt | None:
        """How its penalties move with the data; None if they do not."""

    @abstractmethod
    def through_fit(self, adjoint: np.ndarray) -> np.ndarray:
        """From the inverse Hessian times a gradient, to the derivatives in each schedule's deaths
        and exposure: (2, schedules, intervals). The penalties are held."""

    def placed(self, gradient: np.ndarray) -> np.ndarray:
        """From the gradients of the state's schedules to those of all, with zeros for the rest."""
        found, has_place = np.zeros(self.theta.shape), self.place >= 0
        found[self.place[has_place]] = gradient[has_place][:, self.free]
        return found

    @np.errstate(all="ignore")
    def covariances(self, gradient: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """The covariance of each schedule's value with its partner's, given their gradients."""
        gradient, found = np.nan_to_num(gradient[:, self.free]), np.zeros(len(partner))
        group = np.where(self.place >= 0, self.groups.index[self.place], -1)
        waiting = (group >= 0) & (partner >= 0) & (group == group[partner])
        while waiting.any():  # one partner of each group at a time
            asking = np.flatnonzero(waiting)
            chosen = partner[asking[np.unique(group[asking], return_index=True)[1]]]
            vectors = np.zeros(self.optimum.theta.shape)
            vectors[self.place[chosen]] = gradient[chosen]
            served = asking[np.isin(partner[asking], chosen)]
            moved = self.optimum.times_inverse(vectors[:, None])[0][:, 0]
            moved = (moved * self.optimum.factor[:, None])[self.place[served]]
            found[served], waiting[served] = np.sum(gradient[served] * moved, axis=1), False
        return found


class TiedFit(JointFit):
    optimum: TiedOptimum

    @np.errstate(all="ignore")
    def __init__(self, state: FitState) -> None:
        super().__init__(state)
        whole, rows = self.whole, self.rows
        self.laid = lay_out(whole.keys, whole.settings, whole.problem, whole.fitted)
        structure = self.laid.structure.take(rows)
        declared = structure.declare(whole.settings.smoothness)
        moving, roots = self.free[list(structure.departs)], []
        for name, each in zip(PRECISIONS, declared.departures, strict=False):
            precision = getattr(whole.estimates, name)[rows[each.classes.first]]
            precision = precision[:, moving][:, :, moving]
            if np.isnan(precision).any():
                raise PartialGroupError(
                    "This result needs more than release 0.2.0 saved. Fit again."
                )
            roots.append(root_of(precision))
        batch = Batch(declared.model, whole.problem.placement)
        self.optimum = TiedOptimum(
            self.members, structure, declared, batch, self.theta, tuple(roots)
        )

    @property
    def regression(self) -> Regression:
        assert self.optimum.declared.regression is not None
        return self.optimum.declared.regression

    def learnt(self) -> Learnt | None:
        if not self.optimum.structure.departures:
            return None
        return LearntTies(self.optimum, self.data, self.whole.settings.smoothness)

    def through_fit(self, adjoint: np.ndarray) -> np.ndarray:
        problem, members = self.whole.problem, self.members
        theta, common = members.with_fixed(self.theta), (problem.grid, problem.box)
        identity = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
        rows = on_grid(problem, self.data), theta, members.widened(adjoint), identity
        return np.array(
            map_schedules(the_sensitivity, problem.model, common, rows, problem.placement)
        )


class SplineFit(JointFit):
    optimum: SplineOptimum

    @np.errstate(all="ignore")
    def __init__(self, state: FitState) -> None:
        super().__init__(state)
        whole = self.whole
        curves = curves_of(whole.keys, whole.settings, whole.problem).take(self.rows)
        roots = np.sqrt(whole.estimates.penalty[self.rows[self.groups.first]]).T[:, :, None, None]
        model = SplineModel(self.members, self.data, curves)
        self.optimum = SplineOptimum(model, self.theta, tuple(roots))

    def learnt(self) -> Learnt | None:
        model = self.optimum.model
        if model.has_scale or not model.is_learnt:
            return None
        return Learnt(self.optimum, self.optimum.slopes, model.declared.priors, 0 * self.theta)

    def through_fit(self, adjoint: np.ndarray) -> np.ndarray:
        return self.optimum.slopes(self.theta, -adjoint, np.zeros_like(self.optimum.curvature))[1]


def joint_fit(state: FitState) -> JointFit:
    return TiedFit(state) if state.law.spline is None else SplineFit(state)
