"""One series as a random walk with drift, in a few directions.

Its state, which is the log rates or a law's parameters, is `coefficients @ basis` on every path and
in every year.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.history import Past, interval_rates, overlaps

#: A curve's drift is the mean of those over the last `MEMORY` and the last `RECENT` years.
MEMORY, RECENT = 35, 15
#: The standard deviation of a lasting change in the yearly pace of all log rates.
DRIFT_DOUBT = 0.007
#: A pooled series keeps this share of its own departure from the common drift, which then fades by
#: a share each year.
OWN_SHARE, FADING = 0.5, 0.03
#: The years whose misfit corrects the jump-off, and the deaths that count for no misfit.
_CORRECTED_YEARS, _AGREEING_DEATHS = 3, 5.0
#: A step lasts if it shows after so many years. At no age is it larger than this, or than twice
#: that of all ages together.
_LASTING_YEARS, _LARGEST_STEP = 5, 0.03
#: Directions of the yearly steps and of the fit's error. With the others, the basis has 16 rows.
_STEPS, _ERRORS = 9, 3
#: A year is a shock if it departs from its neighbours by so many times the usual, and by so much.
_SHOCK_SPREADS, _LEAST_SHOCK = 4.0, 0.05


class Walk(NamedTuple):
    past: Past
    origin: float  # the last year that was used
    start: np.ndarray  # the state then
    drift: np.ndarray
    fading: np.ndarray  # a further drift, which dies away
    steps: np.ndarray  # (directions, state): one standard deviation of a year's step
    doubt: np.ndarray  # of the drift, beyond what the steps imply
    error: np.ndarray  # (directions, state)
    span: float  # the years that the drift rests on
    #: Where the state is a law's parameters, what the jump-off adds to its log rates.
    correction: np.ndarray | None
    shock: float  # a year that stands out; NaN if none does

    @property
    def basis(self) -> np.ndarray:
        return np.vstack([self.start, self.drift, self.fading, self.doubt, self.steps, self.error])

    def central(self, year: np.ndarray) -> np.ndarray:
        """The coefficients without any noise: (years, directions)."""
        ahead, coefficients = year - self.origin, np.zeros((len(year), 4 + _STEPS + _ERRORS))
        coefficients[:, :3] = np.c_[ahead * 0 + 1, ahead, (1 - (1 - FADING) ** ahead) / FADING]
        return coefficients

    def spread(self, year: np.ndarray) -> np.ndarray:
        """The standard deviation of each coefficient."""
        ahead = (year - self.origin)[:, None]
        walked = np.sqrt(ahead + ahead**2 / self.span)
        return np.hstack(
            [0 * ahead.repeat(3, 1), ahead, walked.repeat(_STEPS, 1), ahead.repeat(_ERRORS, 1) ** 0]
        )

    @np.errstate(over="ignore")
    def rates(self, coefficients: np.ndarray) -> np.ndarray:
        """With the ages of the table in place of the last axis."""
        state = coefficients.reshape(-1, coefficients.shape[-1]) @ self.basis
        if self.correction is None:
            rate = np.exp(np.minimum(state, HIGHEST_LOG_RATE, out=state), out=state)
        else:
            assert self.past.rates is not None
            rate = self.past.rates(state) * np.exp(self.correction)
        return rate.reshape(*coefficients.shape[:-1], -1)


HIGHEST_LOG_RATE = 7.0


class Futures:
    """The random paths of a walk through some years, from its own seed and that of its pool.

    Each year has its own stream, which runs along the paths. So a path is the same however many are
    taken at a time, and a later horizon or more paths only add to the draws.
    """

    def __init__(self, walk: Walk, year: np.ndarray, own: np.ndarray, common: np.ndarray) -> None:
        self._walk, self._year, self._common = walk, year, np.random.default_rng(common)
        self._lasting, *self._yearly = np.random.default_rng(own).spawn(1 + len(year))

    def take(self, paths: int) -> Iterator[np.ndarray]:
        """For each year: (the central path and then the next so many, directions)."""
        walk, ahead = self._walk, self._year - self._walk.origin
        lasting = self._lasting.standard_normal((paths, _STEPS + _ERRORS))
        drift_error = lasting[:, :_STEPS] / np.sqrt(walk.span)
        pace, walked = self._common.standard_normal(paths), np.zeros((paths, _STEPS))
        each_year = walk.central(self._year), ahead, np.diff(ahead, prepend=0), self._yearly
        for central, years, gap, random in zip(*each_year, strict=True):
            walked += np.sqrt(gap) * random.standard_normal(walked.shape) + gap * drift_error
            coefficients = np.tile(central, (1 + paths, 1))
            coefficients[1:, 3] = years * pace
            coefficients[1:, 4 : 4 + _STEPS] = walked
            coefficients[1:, 4 + _STEPS :] = lasting[:, _STEPS:]
            yield coefficients


def walk_of(past: Past, year: np.ndarray, method: str, jump_off: str, is_classical: bool) -> Walk:
    weight, correction = _importance(past), _correction(past, jump_off)
    is_curve = method == "curve" or past.theta is None
    state, error = (past.log_rate, past.error) if is_curve else (past.theta, past.theta_error)
    assert state is not None
    assert error is not None
    drift, span = (state[-1] - state[0]) / (year[-1] - year[0]), year[-1] - year[0]
    gaps = np.diff(year)[:, None]
    steps = (np.diff(state, axis=0) - gaps * drift) / np.sqrt(gaps * max(len(gaps) - 3, 1))
    is_blended = is_curve and not is_classical
    if is_blended:
        # What does not last, such as chance in a small population, must not pile up over the years.
        lasting = _lasting_share(state - drift * year[:, None], year, steps, weight)
        steps, error = steps * np.sqrt(lasting), np.vstack([error, steps * np.sqrt(1 - lasting)])
        since = min(int(np.searchsorted(year, year[-1] - RECENT)), len(year) - 2)
        drift = (drift + (state[-1] - state[since]) / (year[-1] - year[since])) / 2
    scale = np.sqrt(weight) if is_curve else 1 / (np.linalg.norm(steps, axis=0) + 1e-300)
    # Rates at the oldest ages have always moved less.
    doubt = DRIFT_DOUBT * np.clip((110 - past.layout.age) / 30, 0, 1) if is_blended else 0 * drift
    return Walk(
        past=past,
        origin=year[-1],
        start=state[-1] + (correction if is_curve else 0),
        drift=drift,
        fading=0 * drift,
        steps=_main_directions(steps, scale, _STEPS),
        doubt=doubt,
        error=_main_directions(error, scale, _ERRORS),
        span=span,
        correction=None if is_curve else correction,
        shock=_shock(past.log_rate @ weight, year),
    )


def _lasting_share(
    level: np.ndarray, year: np.ndarray, steps: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """By age, the share of the variance of a year's step that is still there some years later."""
    lag = int(np.clip(len(year) // 3, 1, _LASTING_YEARS))
    gaps = (year[lag:] - year[:-lag])[:, None]
    moves = (level[lag:] - level[:-lag]) / np.sqrt(gaps * (1 - gaps / np.ptp(year)))
    most = max(_LARGEST_STEP**2, 4 * np.mean((moves @ weight) ** 2))
    lasting = np.minimum(np.mean(moves**2, axis=0), most)
    return np.minimum(lasting / (np.sum(steps**2, axis=0) + 1e-300), 1)


def _importance(past: Past) -> np.ndarray:
    """How much each age's log rate bears on life expectancy, with a floor for the ages seen."""
    rate = np.exp(past.log_rate[-1])
    alive = np.exp(rate - np.cumsum(rate))
    weight = -np.expm1(-rate) * np.cumsum(alive[::-1])[::-1]
    weight = weight / weight.sum() + 1e-3 * (past.layout.age <= past.age[-1])
    return weight / weight.sum()


def _main_directions(rows: np.ndarray, scale: np.ndarray, count: int) -> np.ndarray:
    """So many rows with nearly the same sum of outer products."""
    scaled = rows * scale
    main = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1][:, :count].T @ rows
    main *= np.where((main * scale).sum(axis=1, keepdims=True) < 0, -1, 1)  # the sign is arbitrary
    return np.pad(main, [(0, count - len(main)), (0, 0)])


@np.errstate(all="ignore")
def _correction(past: Past, jump_off: str) -> np.ndarray:
    """The log of observed over fitted rates. Ages beyond the data take that of the last ones."""
    if jump_off == "fitted":
        return np.zeros(len(past.layout.age))
    years = slice(-1 if jump_off == "observed" else -_CORRECTED_YEARS, None)
    expected = past.exposure[years] * interval_rates(
        past.layout, np.exp(past.log_rate[years]), past.age, past.width, past.keeps_q
    )
    # A year of age takes the whole of a group that it lies in, and of any shorter ones within it.
    share = overlaps(past.layout.age, past.age, past.width) / np.minimum(past.width, 1)
    deaths = share @ np.nansum(past.deaths[years] + 0 * expected, axis=0)
    expected = share @ np.nansum(expected, axis=0)
    agreeing = 0.0 if jump_off == "observed" else _AGREEING_DEATHS
    misfit = np.where(
        deaths + agreeing > 0, np.log((deaths + agreeing) / (expected + agreeing)), 0.0
    )
    seen = np.flatnonzero(expected > 0)
    if not len(seen):
        return np.zeros(len(past.layout.age))
    place = np.searchsorted(seen, np.arange(len(misfit)), "right") - 1
    return misfit[seen][np.maximum(place, 0)]


def _shock(level: np.ndarray, year: np.ndarray) -> float:
    """The year, if any, in which mortality jumped far above its course."""
    rise = np.diff(level) - np.median(np.diff(level) / np.diff(year)) * np.diff(year)
    spread = 1.4826 * np.median(np.abs(rise))
    is_shock = len(rise) >= 8 and rise.max() > max(_SHOCK_SPREADS * spread, _LEAST_SHOCK)
    return year[1 + rise.argmax()] if is_shock else np.nan
