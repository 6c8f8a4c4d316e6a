"""The precisions of a structure's departures: where REML starts, and to which it is drawn.

They rest on the information in each class's data, at the fit to its group's summed data.
"""

from typing import NamedTuple

import numpy as np

from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.ties.departures import Differenced
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.structure import Declared

#: Where the data cannot say, schedules are taken to differ by about this much in their log rates.
_USUAL_SPREAD = 0.3
#: REML starts from this share of the prior's covariance, because the model is most nearly linear
#: under a tight prior.
_FIRST_SHARE = 0.05


class _Source(NamedTuple):
    """By class, a precision of (share·information + the inverse of a generous spread)·scale."""

    departures: Differenced
    is_learnt: bool
    information: np.ndarray
    deaths: np.ndarray
    share: np.ndarray
    scale: np.ndarray


class Priors:
    def __init__(
        self,
        members: Members,
        declared: Declared,
        departs: tuple[int, ...],
        start: np.ndarray,
        smoothness: float | None,
    ) -> None:
        groups, (lower, upper) = declared.groups, members.box
        extent = np.minimum(
            (upper - lower) / 4, np.where(members.is_log, 1, 100 * (abs(start) + 1))
        )
        self.least_information = 1e-3 / (groups.size[groups.index, None] * extent**2)
        self._chosen = chosen = np.eye(start.shape[1])[list(departs)]
        curvature = np.nan_to_num(members.examine(start).curvature, posinf=0, neginf=0)
        self._sources, priors, roots = list[_Source](), [], []
        for each, penalty in zip(declared.departures, declared.model.penalties, strict=True):
            information = chosen @ each.classes.sum(curvature) @ chosen.T / 2
            deaths = np.maximum(each.classes.sum(members.deaths), 1e-3)[:, None, None]
            share, scale = 1 / (deaths * _USUAL_SPREAD**2), each.inflation[:, None, None]
            if smoothness is not None and each.span is not None:
                # A bandwidth as long as the path already makes it straight. A longer one would only
                # add rounding error.
                span = each.span[:, None, None]
                share, scale = np.ones_like(share), np.minimum(smoothness, span) ** 4 / span
            least = chosen / extent[each.classes.first, None] ** 2 @ chosen.T
            precision = (share * information + least) * scale
            self._sources.append(
                _Source(each, penalty.is_learnt, information, deaths, share, scale)
            )
            priors.append(Prior(precision, each.weight))
            roots.append(root_of(precision / (_FIRST_SHARE if penalty.is_learnt else 1)))
        self.priors, self.first_roots = tuple(priors), tuple(roots)

    def score_slopes(
        self, roots: tuple[np.ndarray, ...], directions: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the scores of `penalised.derivatives` in each schedule's curvature and
        deaths."""
        in_curvature, in_deaths = [], []
        for source, prior, root, own in zip(
            self._sources, self.priors, roots, directions, strict=True
        ):
            spread = np.linalg.solve(root.mT @ root + source.is_learnt * prior.precision, root.mT)
            weight = 2 * prior.weight[:, None, None] if source.is_learnt else 1
            slopes = (
                -(weight * source.share * source.scale * spread)[:, None] @ own @ spread.mT[:, None]
            )
            index = source.departures.classes.index
            in_curvature.append((self._chosen.T @ slopes @ self._chosen / 2)[index])
            by_deaths = np.einsum("csij,cij->cs", slopes, -source.information / source.deaths)
            in_deaths.append(source.is_learnt * by_deaths[index])
        return np.sum(in_curvature, axis=0), np.sum(in_deaths, axis=0)


def root_of(matrices: np.ndarray) -> np.ndarray:
    """R with RᵀR equal to each matrix. Unlike Cholesky's method, it cannot fail by rounding."""
    scale = np.sqrt(np.einsum("nii->ni", matrices))
    values, axes = np.linalg.eigh(np.nan_to_num(matrices / scale[:, None] / scale[:, :, None]))
    return (axes * np.sqrt(np.maximum(values, 1e-14))[:, None]).mT * scale[:, None]
