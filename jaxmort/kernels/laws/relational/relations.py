"""Proportional hazards, proportional odds and Brass's relation to a tabulated standard."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.definition import Params
from jaxmort.kernels.grid import ROOM
from jaxmort.kernels.law import Law
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log, log1p
from jaxmort.tracing import Constant

#: Above this log odds of having died, the cumulative hazard equals it to rounding.
_CERTAIN = 37.0


@dataclass(frozen=True)
class Standard:
    """A hazard that is constant from each age to the next, and for ever after the last."""

    age: Constant
    width: Constant
    rate: Constant

    @classmethod
    def of(cls, age: np.ndarray, rate: np.ndarray) -> "Standard":
        columns = age, np.diff(age, append=np.inf), rate
        return cls(*(Constant(column, room=ROOM) for column in columns))

    def cumulative_hazard(self, x: Any) -> Any:
        """Counted from the first age, and unknown between birth and then. For NumPy or JAX."""
        xp, years, width = (
            namespace(x, self.age.value),
            x[..., None] - self.age.value,
            self.width.value,
        )
        # Not clip, whose slope at an edge would be half of each side's.
        lived = xp.where(years < 0, 0.0, xp.where(years < width, years, width))
        return xp.where((x >= self.age[0]) | (x == 0), lived @ self.rate.value, np.nan)


def from_log_odds(log_odds: Array) -> Array:
    """The cumulative hazard −ln(1 − F), from ln(F/(1 − F))."""
    exact = log1p(jnp.exp(jnp.minimum(log_odds, _CERTAIN)))
    return jnp.where(log_odds < _CERTAIN, exact, log_odds)


def _brass(standard: Array, alpha: Array, beta: Array | float) -> Array:
    safe = jnp.where(standard == 0, 1.0, standard)
    log_odds = safe + log(-jnp.expm1(-safe))
    # At the origin only the slope matters, which is the hazard there when beta is 1.
    origin = jnp.exp(alpha) * standard
    return jnp.where(standard == 0, origin, from_log_odds(alpha + beta * log_odds))


class Relation(NamedTuple):
    """A cumulative hazard as a function of the standard's, and then of the parameters."""

    formula: Callable[..., Array]
    text: str
    source: str
    bounds: dict[str, tuple[float | None, float | None]]
    #: From the ratio of actual to expected deaths.
    start: Callable[[Array], Params]


RELATIONS = {
    "proportional_hazards": Relation(
        lambda standard, ratio: ratio * standard,
        "μ = hazard_ratio·μs",
        "Hannerz 2001",
        {"hazard_ratio": (0, None)},
        lambda ratio: {"hazard_ratio": ratio},
    ),
    "proportional_odds": Relation(
        lambda standard, ratio: _brass(standard, log(ratio), 1.0),
        "F/(1−F) = odds_ratio·Fs/(1−Fs)",
        "Hannerz 2001",
        {"odds_ratio": (0, None)},
        lambda ratio: {"odds_ratio": ratio},
    ),
    "brass": Relation(
        _brass,
        "logit F = alpha + beta·logit Fs",
        "Brass 1971",
        {"alpha": (None, None), "beta": (0, None)},
        lambda ratio: {"alpha": log(ratio), "beta": 1.0},
    ),
}


def relational_law(name: str, standard: Standard, ages: tuple[float, float]) -> Law:
    relation = RELATIONS[name]

    def start(observed: Observed) -> Params:
        age = jnp.maximum(observed.age, standard.age[0])
        rate = standard.cumulative_hazard(age + 1) - standard.cumulative_hazard(age)
        return relation.start(jnp.sum(observed.deaths) / jnp.sum(observed.exposure * rate))

    return Law(
        lambda x, *values: relation.formula(standard.cumulative_hazard(x), *values),
        name=name,
        text=relation.text,
        source=relation.source,
        defines="cumulative_hazard",
        bounds=relation.bounds,
        log_scale=[name for name, (lower, _) in relation.bounds.items() if lower == 0],
        ratios=[name for name, (lower, _) in relation.bounds.items() if lower == 0],
        start=start,
        ages=ages,
    )
