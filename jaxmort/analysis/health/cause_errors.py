"""The errors of a cause's share and gain, from Poisson deaths by age and cause."""

import numpy as np

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.health.cause_tables import Split
from jaxmort.analysis.health.limits import gamma_limits
from jaxmort.kernels.tables.life_table import sum_backwards

_Limits = tuple[np.ndarray, np.ndarray, np.ndarray]  # the standard error, and the two ends
_IN_Q = np.array([[0], [1], [0], [0]])


def of_gain(
    split: Split, gain: np.ndarray, in_value: np.ndarray, in_deleted: np.ndarray, level: float
) -> _Limits:
    """From the derivatives of the two values, each in its own rates."""
    of_cause = -split.per_death(in_value)
    return _with_limits(gain, split, of_cause, split.per_death(in_deleted) + of_cause, level)


def of_share(
    split: Split, share: np.ndarray, alive: np.ndarray, dying: np.ndarray, level: float
) -> _Limits:
    """A death adds to its row's chance of `dying`, and changes the row's mix of causes."""
    from_row = sum_backwards(*np.broadcast_arrays(dying * split.fraction, 1 - dying))
    later = np.pad(from_row[..., 1:], [(0, 0), (0, 0), (0, 1)])
    in_rate = split.tables.in_rates(_IN_Q)[:, None] * alive
    of_mix = split.gathered(alive * dying) / split.every
    of_mix = np.where(split.every > 0, of_mix, split.per_death(in_rate))
    of_others = split.per_death(in_rate * (split.fraction - later)) - of_mix * split.fraction
    se, lower, upper = _with_limits(share, split, of_others + of_mix, of_others, level)
    return se, lower, np.minimum(upper, 1)


def _with_limits(
    value: np.ndarray, split: Split, of_cause: np.ndarray, of_others: np.ndarray, level: float
) -> _Limits:
    """From a value's derivatives in the deaths of its cause and of the others. It is nearly a
    weighted sum of the first, and has gamma limits, unless the weights differ in sign."""
    others = np.maximum(split.every - split.deaths, 0)
    variance = np.sum(of_cause**2 * split.deaths + of_others**2 * others, axis=2)
    size = np.abs(of_cause)
    sign, se = np.sign(of_cause.sum(axis=2)), np.sqrt(variance)
    # The upper limit allows for one more death, at an age at which people of this population die.
    weight = np.sqrt(
        np.sum(size**2 * split.every, axis=2) / np.sum((size > 0) * split.every, axis=2)
    )
    weight = np.where(np.isnan(weight), size.max(axis=2), weight)
    limits = sign * np.stack(gamma_limits(np.abs(value), variance, weight, level))
    is_mixed = np.any(of_cause * sign[..., None] < 0, axis=2) | (sign == 0)
    margin = normal_quantile(level) * se
    lower, upper = np.where(is_mixed, [value - margin, value + margin], np.sort(limits, axis=0))
    return se, lower, upper
