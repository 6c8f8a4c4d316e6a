"""The deaths of series that were fitted together, or of one alone, side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxmort.analysis.forecasts.history import Past
from jaxmort.analysis.forecasts.smoothing import smooth_steps

#: A broad curve has knots `_KNOT_YEARS` apart, and a fine one has `_KNOTS_A_ROOT` in a unit of
#: √age.
_KNOT_YEARS, _KNOTS_A_ROOT = 12, 1.6
#: An age group's deaths are placed at its middle, but at most this many years above its start.
_DEEPEST = 5


@dataclass(frozen=True)
class Family:
    """Arrays are (series, years, intervals), with zeros where a series has no data."""

    pasts: list[Past]

    @cached_property
    def year(self) -> np.ndarray:
        return np.unique(np.concatenate([past.year for past in self.pasts]))

    @cached_property
    def time(self) -> np.ndarray:
        """(series, years, 1): from each series' last year."""
        return np.minimum(self.year - [[past.year[-1]] for past in self.pasts], 0)[:, :, None]

    @cached_property
    def is_seen(self) -> np.ndarray:
        return np.any([np.isfinite(past.deaths).any(axis=0) for past in self.pasts], axis=0)

    @cached_property
    def age(self) -> np.ndarray:
        """Where each interval is placed. Parts of a year of age have that year's one rate."""
        age, width, first = self.pasts[0].age, self.pasts[0].width, self.pasts[0].layout.age[0]
        start = np.where(width < 1, first + np.floor(age - first + 1e-6), age)
        return (start + np.clip(width / 2, 0.5, _DEEPEST))[self.is_seen]

    @cached_property
    def ends(self) -> np.ndarray:
        return np.array([self.age.min(), self.age.max()])

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Deaths and exposure, divided by the dispersion that follows them."""
        deaths = self._stacked([past.deaths for past in self.pasts])
        exposure = self._stacked([past.exposure + 0 * past.deaths for past in self.pasts])
        dispersion = _dispersion(deaths, exposure)
        return deaths / dispersion, exposure / dispersion, dispersion

    def expected(self, log_rates: list[np.ndarray]) -> np.ndarray:
        """On the scale of the `counts`, from each series' log rates by year and age."""
        return self._stacked(list(map(Past.expected, self.pasts, log_rates))) / self.counts[2]

    def weights(self, half_life: float) -> np.ndarray:
        return 0.5 ** (-self.time / half_life)

    def broad(self, age: np.ndarray, level: float, shape: float) -> np.ndarray:
        """A basis with few knots, whose level and steps have these standard deviations."""
        position = np.append(age, self.typical_age) / _KNOT_YEARS
        steps = smooth_steps(position, self.ends / _KNOT_YEARS)
        return np.c_[np.full(len(age), level), shape * (steps[:-1] - steps[-1])]

    def fine(self, age: np.ndarray, level: float, shape: float) -> np.ndarray:
        """As `broad`, with many knots, which are closest in childhood, and a step after infancy."""
        position = np.sqrt(np.append(age, self.typical_age)) * _KNOTS_A_ROOT
        steps = smooth_steps(position, np.sqrt(self.ends) * _KNOTS_A_ROOT)
        is_infant = age.clip(*self.ends) < 1
        return np.c_[np.full(len(age), level), shape * (steps[:-1] - steps[-1]), shape * is_infant]

    @cached_property
    def typical_age(self) -> float:
        """The mean age at death, where a curve has its level."""
        return float(np.average(self.age, weights=self.counts[0].sum(axis=(0, 1)) + 1e-9))

    def _stacked(self, arrays: list[np.ndarray]) -> np.ndarray:
        found = np.zeros((len(arrays), len(self.year), np.count_nonzero(self.is_seen)))
        for whole, past, values in zip(found, self.pasts, arrays, strict=True):
            whole[np.searchsorted(self.year, past.year)] = np.nan_to_num(values[:, self.is_seen])
        return found


@np.errstate(all="ignore")
def _dispersion(deaths: np.ndarray, exposure: np.ndarray) -> float:
    """How far cells vary from year to year beyond chance, as they do in amounts or bare rates."""
    expected = exposure * np.nan_to_num(
        deaths.sum(1, keepdims=True) / exposure.sum(1, keepdims=True)
    )
    expected *= deaths.sum((0, 2), keepdims=True) / expected.sum((0, 2), keepdims=True)
    residual = np.where(expected > 0.5, (deaths - expected) / np.sqrt(expected), np.nan)
    changes = np.diff(residual, axis=1)
    changes = changes[np.isfinite(changes)]
    return max(float(np.mean(changes**2) / 2), 1.0) if changes.size else 1.0
