"""The Heligman–Pollard laws: childhood, an accident hump and ageing."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params, SearchPolicy, only_if
from jaxmort.kernels.law import Law
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

BOUNDS = {
    "A": (1e-8, 0.9),
    "B": (1e-8, 1),
    "C": (1e-3, 1),
    "D": (1e-8, 1),
    "E": (0.1, 200),
    "F": (10, 60),
    "G": (0, None),
    "H": (1, 1.35),
}
HUMP = Bump(
    "D", {"E": tuple(np.geomspace(0.5, 200, 7)), "F": tuple(np.geomspace(10, 60, 32))}, tries=2
)


def childhood(x: Array, A: Array, B: Array, C: Array) -> Array:
    return jnp.exp(log(A) * jnp.exp(C * log(x + B)))


def hump(x: Array, D: Array, E: Array, F: Array) -> Array:
    distance = log(jnp.where(x > 0, x, 1.0)) - log(F)
    return jnp.where(x > 0, D * jnp.exp(-E * distance**2), 0.0)


def ageing(x: Array, G: Array, H: Array) -> Array:
    return G * jnp.exp(x * log(H))


def components(
    x: Array, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array
) -> dict[str, Array]:
    return {"childhood": childhood(x, A, B, C), "hump": hump(x, D, E, F), "ageing": ageing(x, G, H)}


def heligman_pollard(
    x: Array, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array
) -> Array:
    return childhood(x, A, B, C) + hump(x, D, E, F) + ageing(x, G, H)


def start(observed: Observed) -> Params:
    """A is about q(1), C follows from the fall to age 8, and B from q(0)."""
    intercept, slope = observed.line(log(jnp.expm1(jnp.minimum(observed.rate, 1.0))), first=50)
    G, H = jnp.exp(intercept), jnp.exp(slope)
    A = jnp.minimum(observed.mean_rate(1, 1), 0.5)
    later = jnp.clip(0.8 * observed.mean_rate(5, 11), 0.03 * A, 0.6 * A)
    C = log(log(later) / log(A)) / np.log(8)
    infant = jnp.clip(observed.mean_rate(0, 0), 1.5 * A, 0.9)
    B = jnp.clip((log(infant) / log(A)) ** (1 / C), 1e-4, 0.9)
    young = observed.mean_rate(18, 28)
    age = jnp.asarray(23.0)
    D = jnp.maximum(young - childhood(age, A, B, C) - ageing(age, G, H), 0.2 * young)
    return {"A": A, "B": B, "C": C, "D": D, "E": 60.0, "F": 20.0, "G": G, "H": H}


def _log_infant(best: Params) -> Array:
    return log(best["A"]) * jnp.exp(best["C"] * log(best["B"]))


def _childhood_through(observed: Observed, best: Params, B: float, first: int, last: int) -> Params:
    """Childhood with this B, the best fit's value at birth, and the observed rate at some ages."""
    log_infant = _log_infant(best)
    rate = jnp.minimum(observed.mean_rate(first, last), 0.7 * jnp.exp(log_infant))
    C = log(log(rate) / log_infant) / np.log((np.sqrt(first * last) + B) / B)
    return {"A": jnp.exp(log_infant * jnp.exp(-C * np.log(B))), "B": B, "C": C}


def _lingering(observed: Observed, best: Params) -> Params:
    return _childhood_through(observed, best, 1e-7, 2, 14)


def rival_childhoods(observed: Observed, best: Params) -> list[Params]:
    """Childhood either lingers as a floor under adult ages (B near 0) or dies away (B near 1).

    The hump tends to make up the difference, as a narrow late peak or as a broad floor.
    """
    lingering, brief = _lingering(observed, best), _childhood_through(observed, best, 0.9, 1, 3)
    return [{**lingering, "E": 30.0, "F": 55.0}, {**brief, "E": 1.0, "F": 55.0}, lingering, brief]


def _briefest_childhood(observed: Observed, best: Params) -> list[Params]:
    """With no deaths just after infancy, childhood tends to end as soon as its bounds allow. A
    descent would take hundreds of steps along a flat valley to get there."""
    deaths = jnp.sum(observed.deaths * ((observed.age >= 1) & (observed.age < 3)))
    A = BOUNDS["A"][0]
    return [only_if(deaths == 0, {"A": A, "B": _log_infant(best) / np.log(A), "C": 1.0})]


def _likeliest_childhoods(observed: Observed, best: Params) -> list[Params]:
    return rival_childhoods(observed, best)[:-1]


def _rivals_by_chance(observed: Observed, best: Params) -> list[Params]:
    """The hump can take in more or fewer of the deaths around its peak."""
    D, E = best["D"], best["E"]
    widths = [{"D": 2 * D, "E": 200.0}, {"D": 1.7 * D, "E": 4 * E}, {"D": 0.6 * D, "E": E / 4}]
    return [*widths, rival_childhoods(observed, best)[-1]]


# A broad hump may have served as the floor under adult ages. With a lingering childhood as that
# floor instead, the hump is free to fit a chance cluster of deaths.
_NARROW_HUMPS = Bump("D", {**HUMP.shapes, "E": (50.0, 200.0)}, beside=_lingering)

HELIGMAN_POLLARD = Law(
    heligman_pollard,
    name="heligman_pollard",
    aliases=["HP"],
    text="q/(1−q) = A^((x+B)^C) + D·e^(−E·(ln x − ln F)²) + G·H^x",
    source="Heligman and Pollard 1980",
    defines="odds",
    bounds=BOUNDS,
    log_scale=list(BOUNDS),
    start=start,
    restarts=[HUMP, _likeliest_childhoods, HUMP, _briefest_childhood],
    policy=SearchPolicy(
        rivals="distant",
        thin_restarts=[_NARROW_HUMPS, _rivals_by_chance, _briefest_childhood],
        trusted_from=3,
        work=3,
    ),
    ages=(0, 100),
    components=components,
)

LAWS = (HELIGMAN_POLLARD,)
