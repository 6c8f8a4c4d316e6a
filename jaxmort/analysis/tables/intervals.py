"""The standard errors and intervals of quantities of observed tables.

Chiang's method takes a quantity to be linear in the rates, within their errors. One that picks a
row, as the mode does, is not, so its tables are drawn again and again instead.
"""

import math
from statistics import NormalDist

import numpy as np

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.tables.built import Built
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.kernels.tables import quantities
from jaxmort.kernels.tables.life_table import sum_backwards, years_lived

_UNEVEN = (quantities.mode, quantities.median, quantities.interquartile_range)
#: There are enough draws for so many to fall outside the interval, within these limits.
_DRAWS_OUTSIDE, _FEWEST_DRAWS, _MOST_DRAWS = 20, 400, 8000
#: A derivative serves if it misses the draws by less than this share of their spread.
_MOST_MISSED = 0.2


@np.errstate(all="ignore")
def intervals(
    built: Built,
    ex_se: np.ndarray,
    quantity: Quantity,
    value: np.ndarray,
    gradient: np.ndarray,
    level: float,
) -> np.ndarray:
    """The standard error, lower limit and upper limit of each value; NaN where there are none."""
    noise = noise_of(built, ex_se)
    se = np.sqrt(np.sum(np.sum(gradient * noise, axis=1) ** 2, axis=1))
    # Rows without deaths have no variance, but their rates are far from certain.
    se[(se == 0) & gradient.any(axis=(1, 2))] = np.nan
    z = normal_quantile(level)
    found = np.stack([se, value - z * se, value + z * se])
    if quantity.is_users or quantity.function in _UNEVEN:
        count = int(np.clip(round(_DRAWS_OUTSIDE / (1 - level)), _FEWEST_DRAWS, _MOST_DRAWS))
        normal, known = _normal_draws(count, len(built.age)), np.flatnonzero(np.isfinite(value))
        for start in range(0, len(known), step := _MOST_DRAWS // count):
            rows = known[start : start + step]
            columns = _redrawn(built.width, built.columns[rows], noise[rows], normal)
            flat = built._replace(columns=columns.reshape(-1, *columns.shape[2:]))
            drawn = flat.read(quantity, slopes=False)[0].reshape(len(rows), count)
            linear = np.einsum("sdcr,scr->sd", columns - built.columns[rows, None], gradient[rows])
            missed = np.sqrt(np.mean((drawn - value[rows, None] - linear) ** 2, axis=1))
            is_uneven = ~(missed <= _MOST_MISSED * linear.std(axis=1) + 1e-12 * np.abs(value[rows]))
            spread = _spread(drawn, value[rows], level)
            if quantity.is_users:  # noise may bias it, as it does a maximum, so reach both ways
                reach = np.max(np.abs(spread[1:] - value[rows]), axis=0)
                spread[1:] = value[rows] - reach, value[rows] + reach
            if quantity.function is quantities.mode:
                spread[:, _may_peak_when_open(built, rows, quantity)] = np.nan
            found[:, rows[is_uneven]] = spread[:, is_uneven]
    found[1:] = np.clip(found[1:], *quantity.span)
    return np.where(np.isfinite(found).all(axis=0), found, np.nan)


def _may_peak_when_open(built: Built, rows: np.ndarray, mode: Quantity) -> np.ndarray:
    """Under Gompertz's law, 1/e of adults outlive the mode. If more reach the open group, an uneven
    peak below it may be mere noise, and no draw can look inside that group."""
    is_adult = built.age[:-1] >= max(mode.age or 0, quantities.END_OF_CHILDHOOD)
    return np.prod(1 - built.columns[rows, 1, :-1], axis=1, where=is_adult) > 1 / math.e


def noise_of(built: Built, ex_se: np.ndarray) -> np.ndarray:
    """How far one standard error of each row's deaths moves its columns. Chiang's variance of e
    adds the rows up from the top, so each row's own part can be read back from it."""
    (mx, qx, ax, rest), is_open = built.columns.swapaxes(0, 1), np.isinf(built.width)
    ex = sum_backwards(years_lived(built.width, qx, ax) + rest, 1 - qx)
    variance = np.nan_to_num(ex_se) ** 2
    later, later_variance = (np.pad(v[:, 1:], [(0, 0), (0, 1)]) for v in (ex, variance))
    own = np.sqrt(np.maximum(variance - (1 - qx) ** 2 * later_variance, 0)) * (qx > 0)
    in_q = np.where(is_open, 0.0, own / (built.width - ax + later))
    in_m = np.where(is_open, own / ex * mx, in_q * mx / qx * mx / qx * built.width)
    moves = np.stack([in_m, in_q, np.where(is_open, -own, 0.0), 0 * own], axis=1)
    return np.nan_to_num(moves, posinf=0)


def _normal_draws(count: int, rows: int) -> np.ndarray:
    """Evenly spread normal values, shuffled for each row. Every schedule gets the same, so its
    result depends on no other."""
    even = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)]
    return np.random.default_rng(0).permuted(np.tile(even, (rows, 1)), axis=1).T


def _redrawn(
    width: np.ndarray, columns: np.ndarray, noise: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """(schedules, draws, columns, rows), with each hazard times a gamma variable of mean 1."""
    (mx, qx, ax, rest), is_open = columns.swapaxes(0, 1)[:, :, None], np.isinf(width)
    hazard = -np.log1p(-qx)
    error = np.where(is_open, noise[:, None, 0] / mx, noise[:, None, 1] / (1 - qx) / hazard)
    # Wilson and Hilferty's cube. A fraction of a death counts as one.
    error = np.minimum(np.nan_to_num(error, posinf=0), 1)
    factor = np.maximum(1 - error**2 / 9 + normal * error / 3, 0.1) ** 3
    q = -np.expm1(-hazard * factor)
    a = np.where(is_open, ax / factor, ax)
    m = mx * np.nan_to_num(q / qx * years_lived(width, qx, ax) / years_lived(width, q, a), nan=1)
    return np.stack(np.broadcast_arrays(m, q, a, rest), axis=2)


def _spread(drawn: np.ndarray, value: np.ndarray, level: float) -> np.ndarray:
    """A draw without a value may lie at either end, so too many of them leave no interval."""
    is_known = np.isfinite(drawn)
    outside = math.floor(drawn.shape[1] * (1 - level) / 2)
    mean = np.sum(drawn, axis=1, where=is_known, keepdims=True) / is_known.sum(1, keepdims=True)
    se = np.sqrt(np.sum((drawn - mean) ** 2, axis=1, where=is_known) / is_known.sum(axis=1))
    lower = np.sort(np.where(is_known, drawn, -np.inf))[:, max(outside - 1, 0)]
    upper = np.sort(np.where(is_known, drawn, np.inf))[:, -max(outside, 1)]
    return np.stack([se, np.minimum(lower, value), np.maximum(upper, value)])
