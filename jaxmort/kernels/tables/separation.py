"""Rules for a(x), the mean time lived in an interval by those who die in it.

A rule maps ages, widths and central rates to a(x). An open interval arrives with width 0.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Separation = Callable[[Array, Array, Array], Array]
InfantRule = Callable[[Array, ArrayLike], Array]

#: The infant rules take a sex as its place in this list.
SEXES = ("female", "male", "total")
_MALE_SHARE_OF_BIRTHS = 1.05 / 2.05
_USUAL_LOG_SLOPE = 0.095


def uniform(age: Array, width: Array, mx: Array) -> Array:
    """Deaths spread evenly over the interval."""
    return width / 2


def constant_hazard(age: Array, width: Array, mx: Array) -> Array:
    """a = 1/m − n/(e^(nm) − 1), by its series where that would lose digits."""
    hazard = width * mx
    small = hazard < 0.05
    near, far = jnp.where(small, hazard, 0.0), jnp.where(small, 1.0, hazard)
    series = 1 / 2 - near / 12 + near**3 / 720 - near**5 / 30240
    # Capped, since the gradient of 1/inf is NaN; the term is below rounding long before.
    return width * jnp.where(small, series, 1 / far - 1 / jnp.expm1(jnp.minimum(far, 80.0)))


def midpoint(age: Array, width: Array, mx: Array) -> Array:
    """n/2, giving way to a constant hazard as n·m goes from 1 to 2.

    So q rises continuously with m and never passes 1, as it does under n/2 at n·m = 2.
    """
    share = jnp.where(width * mx > 1, jnp.minimum(width * mx - 1, 1.0), 0.0)
    return (1 - share) * width / 2 + share * constant_hazard(age, width, mx)


def greville(age: Array, width: Array, mx: Array) -> Array:
    """a = n/2 − (n²/12)(m − k) from age 15, where k is the slope of ln m, as the UN uses it."""
    usable = (width > 0) & (mx > 0)
    log_rate, centre = jnp.log(jnp.where(usable, mx, 1.0)), age + width / 2
    known = _before(usable) & _after(usable)
    span = jnp.where(known, _after(centre) - _before(centre), 1.0)
    slope = (_after(log_rate) - _before(log_rate)) / span
    further = jnp.where(_after(known), _after(slope), _USUAL_LOG_SLOPE)
    slope = jnp.where(known, slope, jnp.where(_before(known), _before(slope), further))
    ax = width / 2 - width**2 / 12 * (mx - slope)
    ax = jnp.where(age >= 45, jnp.maximum(ax, 0.97 / 5 * width), ax)
    ax = jnp.where((ax > 0) & (ax < width), ax, constant_hazard(age, width, mx))
    return jnp.where(age >= 15, ax, width / 2)


def andreev_kingkade(m0: Array, sex: ArrayLike) -> Array:
    """a(0) from m(0), by Andreev and Kingkade (2015)."""
    female = jnp.where(m0 < 0.06891, 0.04667 + 3.88089 * m0, 0.31411)
    female = jnp.where(m0 < 0.01724, 0.14903 - 2.05527 * m0, female)
    male = jnp.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    male = jnp.where(m0 < 0.0230, 0.14929 - 1.99545 * m0, male)
    return _for_sex(sex, female, male, _MALE_SHARE_OF_BIRTHS)


def coale_demeny(m0: Array, sex: ArrayLike) -> Array:
    """a(0) from m(0), by Coale and Demeny's West model."""
    female = jnp.where(m0 < 0.107, 0.053 + 2.800 * m0, 0.350)
    male = jnp.where(m0 < 0.107, 0.045 + 2.684 * m0, 0.330)
    return _for_sex(sex, female, male, 0.5)


#: By method: its rule, and its rule for infants if it has one.
METHODS: dict[str, tuple[Separation, InfantRule | None]] = {
    "midpoint": (midpoint, andreev_kingkade),
    "hmd": (midpoint, andreev_kingkade),
    "un": (greville, andreev_kingkade),
    "constant_hazard": (constant_hazard, None),
    "uniform": (uniform, None),
}
INFANT_RULES = {"andreev_kingkade": andreev_kingkade, "coale_demeny": coale_demeny}


def with_infants(rule: Separation, infant: InfantRule | None, sex: ArrayLike) -> Separation:
    """`rule`, but `infant` for the first year of life and Coale-Demeny West for a group 1–4."""
    if infant is None:
        return rule

    def separation(age: Array, width: Array, mx: Array) -> Array:
        m0 = mx[0]
        female = jnp.where(m0 < 0.107, 1.522 - 1.518 * m0, 1.361)
        male = jnp.where(m0 < 0.107, 1.651 - 2.816 * m0, 1.352)
        is_child = (age[0] == 0) & (age == 1) & (width == 4)
        ax = jnp.where(is_child, _for_sex(sex, female, male, 0.5), rule(age, width, mx))
        return jnp.where((age == 0) & (width == 1), infant(m0, sex), ax)

    return separation


def with_given(rule: Separation, given: Array) -> Separation:
    """`given` wherever it is not NaN, and `rule` elsewhere."""
    return lambda age, width, mx: jnp.where(jnp.isnan(given), rule(age, width, mx), given)


def _for_sex(sex: ArrayLike, female: Array, male: Array, male_share: float) -> Array:
    share = jnp.where(sex == SEXES.index("total"), male_share, sex)
    return female + share * (male - female)


def _before(values: Array) -> Array:
    return jnp.pad(values[:-1], (1, 0))


def _after(values: Array) -> Array:
    return jnp.pad(values[1:], (0, 1))
