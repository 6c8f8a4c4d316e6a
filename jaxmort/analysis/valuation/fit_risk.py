"""What the error of the fitted parameters does to totals, and how they move with the deaths."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.inference.joint import JointFit, TiedFit, joint_fit
from jaxmort.analysis.inference.sensitivity import of_joint_fit, of_separate_fits
from jaxmort.analysis.valuation.basis import Curves
from jaxmort.analysis.valuation.totals import added
from jaxmort.fitting.ties.structure import is_tied

#: Gradients that are solved for together.
_WIDTHS = (8, 64)


class FitRisk:
    """A gradient has a sparse row for each total: in the θ of each schedule, and then in any
    effects of each group."""

    def __init__(self, curves: Curves) -> None:
        self._curves, self._estimates = curves, curves.state.estimates
        self._thetas = self._estimates.theta.size

    @cached_property
    def joint(self) -> JointFit:
        return joint_fit(self._curves.state)

    def gradient(
        self, lives: np.ndarray, total: np.ndarray, totals: int, slopes: np.ndarray
    ) -> Any:
        """From the `slopes` of some lives in their own θ."""
        from scipy import sparse

        (count, size), extension = self._estimates.theta.shape, self._curves.extension
        pairs, sums = added(
            total * count + self._curves.schedule[lives], np.ones(len(lives)), slopes
        )
        own, schedule = np.divmod(pairs, count)
        places = own.repeat(size), (size * schedule[:, None] + np.arange(size)).ravel()
        found = sparse.csr_array((sums.ravel(), places), (totals, self._thetas))
        if extension is None:
            return found
        return sparse.hstack([found, extension.by_effect(lives, slopes, total, totals)], "csr")

    def variance(self, gradient: Any) -> np.ndarray:
        if not is_tied(self._curves.state.settings):
            return self._of_separate_fits(gradient)
        columns = np.unique(gradient.indices)
        own = gradient[:, columns]
        is_few = own.shape[0] <= len(columns)
        found, count = np.zeros(own.shape[0]), min(own.shape)
        width = _WIDTHS[count > _WIDTHS[0]]
        for first in range(0, count, width):
            part = np.arange(first, min(first + width, count))
            vectors = np.zeros((gradient.shape[1], width))
            if is_few:
                vectors[columns, : len(part)] = own[part].toarray().T
            else:  # then the covariance itself is the smaller
                vectors[columns[part], np.arange(len(part))] = 1
            moved = self._times_covariance(vectors)[columns, : len(part)]
            if is_few:
                found[part] = np.sum(vectors[columns, : len(part)] * moved, axis=0)
            else:
                found += np.sum(own @ moved * own[:, part].toarray(), axis=1)
        return found

    def to_deaths(self, gradient: Any, value: float) -> pd.DataFrame:
        """The sensitivity of one total to the data of the fits."""
        state, vector = self._curves.state, gradient.toarray().T
        if not is_tied(state.settings):
            return of_separate_fits(state, vector.reshape(self._estimates.theta.shape), value)
        return of_joint_fit(self.joint, *self._split(vector), value)

    def _split(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Some gradients, a column each, as the joint fit takes them."""
        joint, width = self.joint, vectors.shape[1]
        own = vectors[: self._thetas].reshape(*self._estimates.theta.shape, width)[:, joint.free]
        by_row = np.zeros((len(joint.rows), width, len(joint.free)))
        np.add.at(by_row, joint.place[joint.place >= 0], own[joint.place >= 0].mT)
        if self._curves.extension is None or not isinstance(joint, TiedFit):
            return by_row, None
        by_effect = vectors[self._thetas :].reshape(len(joint.groups), -1, width)
        return by_row, joint.regression.pull_back(by_effect, joint.optimum.joint.batch.coefficients)

    @np.errstate(all="ignore")
    def _times_covariance(self, vectors: np.ndarray) -> np.ndarray:
        joint, width = self.joint, vectors.shape[1]
        by_row, by_coefficient = joint.optimum.times_inverse(*self._split(vectors))
        factor, found = joint.optimum.factor[:, None, None], np.zeros(vectors.shape)
        theta = found[: self._thetas].reshape(*self._estimates.theta.shape, width)
        theta[:, joint.free] = (by_row * factor)[joint.place].mT
        if self._curves.extension is not None and isinstance(joint, TiedFit):
            effects = joint.regression.effects(by_coefficient) * factor[joint.groups.first]
            found[self._thetas :] = effects.reshape(-1, width)
        return found

    def _of_separate_fits(self, gradient: Any) -> np.ndarray:
        """The variance of totals over independent fits. Fits with equal θ are copies of one, such
        as `at` makes, and so share one error."""
        theta, cells = self._estimates.theta, gradient.tocoo()
        schedule, parameter = np.divmod(cells.col, theta.shape[1])
        _, first, same = np.unique(theta, True, True, axis=0)
        pair, pairs = pd.factorize(
            cells.row.astype(int) * len(theta) + first[same.ravel()[schedule]]
        )
        slopes = np.zeros((len(pairs), theta.shape[1]))
        np.add.at(slopes, (pair, parameter), cells.data)
        total, schedule = np.divmod(pairs, len(theta))
        own = np.einsum("ni,nij,nj->n", slopes, self._estimates.covariance[schedule], slopes)
        return np.bincount(total, own, gradient.shape[0])
