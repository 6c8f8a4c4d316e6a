"""What links the schedules of a tied fit, built again from its state when a question needs it."""

from typing import Any

import jax
import numpy as np

from jaxmort.engine.status import Status
from jaxmort.engine.ties.learning import prior_groups
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.summary import Optimum
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import lay_out


class Joint:
    """`place` gives each schedule of the state its row here, or −1 if it took no part."""

    @np.errstate(all="ignore")
    def __init__(self, state: FitState) -> None:
        self.whole, chosen = state.origin or (state, np.arange(len(state)))
        whole, estimates = self.whole, self.whole.estimates
        self.laid = lay_out(whole.keys, whole.settings, whole.problem, whole.fitted)
        self.rows = rows = self.laid.structure.in_order(
            np.flatnonzero(estimates.status < Status.no_data)
        )
        if not len(rows):
            raise InputError("None of these schedules has a fit. See `status` and `message`.")
        places = np.full(len(whole), -1)
        places[rows] = np.arange(len(rows))
        self.place = places[chosen]
        data = jax.tree.map(lambda values: values[rows], whole.observations.data)
        data.exposure[rows >= (whole.fitted or np.inf)] = np.nan  # not even an anchor's point
        members = Members.of(whole.problem, data)
        self.free = free = members.free
        tie: Any = self.laid.structure.take(rows).tie(len(free))
        is_short = tie.groups.size[tie.groups.index] < estimates.group_size[rows]
        if is_short.any() or not estimates.used.any():
            raise InputError(
                "These fits were saved without the rest of their group, on which this result "
                "depends. Save all the fits, and select after loading."
            )
        if tie.prior is not None:
            moving = free[tie.departing]
            precision = estimates.precision[rows[prior_groups(tie).first]][:, moving][:, :, moving]
            if np.isnan(precision).any():
                raise InputError("This result needs more than release 0.2.0 saved. Fit again.")
            tie = tie.with_precision(precision)
        theta = estimates.theta[rows][:, free]
        self.tie, self.optimum = tie, Optimum(members, tie, theta, members.quadratic(theta))

    @np.errstate(all="ignore")
    def covariances(self, gradient: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """Between the value of each schedule and that of its partner, given their gradients."""
        gradient, found = np.nan_to_num(gradient[:, self.free]), np.zeros(len(partner))
        group = np.where(self.place >= 0, self.tie.groups.index[self.place], -1)
        waiting = (group >= 0) & (partner >= 0) & (group == group[partner])
        while waiting.any():  # one partner of each group at a time
            asking = np.flatnonzero(waiting)
            chosen = partner[asking[np.unique(group[asking], return_index=True)[1]]]
            vectors = np.zeros(self.optimum.theta.shape)
            vectors[self.place[chosen]] = gradient[chosen]
            served = asking[np.isin(partner[asking], chosen)]
            moved = self.optimum.times_covariance(vectors)[self.place[served]]
            found[served], waiting[served] = np.sum(gradient[served] * moved, axis=1), False
        return found
