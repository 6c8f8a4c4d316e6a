"""Rules for a(x), the mean time lived in an interval by those who die in it.

A rule maps ages, widths and central rates to a(x). An open interval arrives with width 0. Age is on
the last axis, and the arrays may be NumPy's or JAX's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.kernels.arrays import namespace

Array = Any
Separation = Callable[[Array, Array, Array], Array]
InfantRule = Callable[[Array, Array], Array]

#: The infant rules take a sex as its place in this list.
SEXES = ("female", "male", "total")
_MALE_SHARE_OF_BIRTHS = 1.05 / 2.05
_USUAL_LOG_SLOPE = 0.095
#: Where a table's open group starts, unless the data or the question go further.
LAST_AGE = 110
_SURVIVAL_SLACK = 5e-4


def uniform(age: Array, width: Array, mx: Array) -> Array:
    """Deaths spread evenly over the interval."""
    return width / 2


def constant_hazard(age: Array, width: Array, mx: Array) -> Array:
    """a = 1/m − n/(e^(nm) − 1), by its series where that would lose digits."""
    xp, hazard = namespace(width, mx), width * mx
    small = hazard < 0.05
    near, far = xp.where(small, hazard, 0.0), xp.where(small, 1.0, hazard)
    series = 1 / 2 - near / 12 + near**3 / 720 - near**5 / 30240
    # Capped, since the gradient of 1/inf is NaN; the term is below rounding long before.
    return width * xp.where(small, series, 1 / far - 1 / xp.expm1(xp.minimum(far, 80.0)))


def midpoint(age: Array, width: Array, mx: Array) -> Array:
    """n/2, giving way to a constant hazard as n·m goes from 1 to 2.

    So q rises continuously with m and never passes 1, as it does under n/2 at n·m = 2.
    """
    xp = namespace(width, mx)
    share = xp.where(width * mx > 1, xp.minimum(width * mx - 1, 1.0), 0.0)
    if xp is np and not share.any():
        return width / 2 + share
    return (1 - share) * width / 2 + share * constant_hazard(age, width, mx)


def yearly_probability(mx: Array, is_constant: Array) -> Array:
    """q in a single year under `midpoint`, or under a constant hazard. 1/q is linear in a, so this
    needs no a, and is several times quicker to differentiate."""
    xp = namespace(mx, is_constant)
    share, safe = xp.where(is_constant, 1.0, xp.clip(mx - 1, 0, 1)), xp.maximum(mx, 1e-9)
    lost = 1 - xp.exp(-safe)
    return mx * lost / ((1 - share) * (1 + mx / 2) * lost + share * safe)


def greville(age: Array, width: Array, mx: Array) -> Array:
    """a = n/2 − (n²/12)(m − k) from age 15, where k is the slope of ln m, as the UN uses it."""
    xp = namespace(width, mx)
    usable = (width > 0) & (mx > 0)
    log_rate, centre = xp.log(xp.where(usable, mx, 1.0)), age + width / 2
    known = _before(usable) & _after(usable)
    span = xp.where(known, _after(centre) - _before(centre), 1.0)
    slope = (_after(log_rate) - _before(log_rate)) / span
    further = xp.where(_after(known), _after(slope), _USUAL_LOG_SLOPE)
    slope = xp.where(known, slope, xp.where(_before(known), _before(slope), further))
    ax = width / 2 - width**2 / 12 * (mx - slope)
    ax = xp.where(age >= 45, xp.maximum(ax, 0.97 / 5 * width), ax)
    ax = xp.where((ax > 0) & (ax < width), ax, constant_hazard(age, width, mx))
    return xp.where(age >= 15, ax, width / 2)


def andreev_kingkade(m0: Array, sex: Array) -> Array:
    """a(0) from m(0), by Andreev and Kingkade (2015)."""
    xp = namespace(m0)
    female = xp.where(m0 < 0.06891, 0.04667 + 3.88089 * m0, 0.31411)
    female = xp.where(m0 < 0.01724, 0.14903 - 2.05527 * m0, female)
    male = xp.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    male = xp.where(m0 < 0.0230, 0.14929 - 1.99545 * m0, male)
    return _for_sex(sex, female, male, _MALE_SHARE_OF_BIRTHS)


def coale_demeny(m0: Array, sex: Array) -> Array:
    """a(0) from m(0), by Coale and Demeny's West model."""
    xp = namespace(m0)
    female = xp.where(m0 < 0.107, 0.053 + 2.800 * m0, 0.350)
    male = xp.where(m0 < 0.107, 0.045 + 2.684 * m0, 0.330)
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


def with_infants(rule: Separation, infant: InfantRule | None, sex: Array) -> Separation:
    """`rule`, but `infant` for the first year of life and Coale-Demeny West for a group 1–4."""
    if infant is None:
        return rule

    def separation(age: Array, width: Array, mx: Array) -> Array:
        xp, m0 = namespace(age, mx), mx[..., :1]
        female = xp.where(m0 < 0.107, 1.522 - 1.518 * m0, 1.361)
        male = xp.where(m0 < 0.107, 1.651 - 2.816 * m0, 1.352)
        is_child = (age[..., :1] == 0) & (age == 1) & (width == 4)
        ax = xp.where(is_child, _for_sex(sex, female, male, 0.5), rule(age, width, mx))
        return xp.where((age == 0) & (width == 1), infant(m0, sex), ax)

    return separation


def following_the_law(rule: Separation, keeps_first_year: Array) -> Separation:
    """`rule` for a fitted law's table, but a constant hazard from `LAST_AGE`, where rates are high.

    With `keeps_first_year`, a(0) moves towards that of a constant hazard as far as it must for
    q(0) to stay the law's own. That begins at an infant death rate of about 0.04.
    """

    def separation(age: Array, width: Array, mx: Array) -> Array:
        xp = namespace(age, mx)
        ax, constant = rule(age, width, mx), constant_hazard(age, width, mx)
        nearest = constant - _SURVIVAL_SLACK / xp.maximum(mx, 1e-3) ** 2
        ax = xp.where(keeps_first_year & (age == 0) & (nearest > ax), nearest, ax)
        return xp.where(age >= LAST_AGE, constant, ax)

    return separation


def with_given(rule: Separation, given: Array) -> Separation:
    """`given` wherever it is not NaN, and `rule` elsewhere."""
    xp = namespace(given)
    return lambda age, width, mx: xp.where(xp.isnan(given), rule(age, width, mx), given)


def _for_sex(sex: Array, female: Array, male: Array, male_share: float) -> Array:
    share = namespace(sex).where(sex == SEXES.index("total"), male_share, sex)
    return female + share * (male - female)


def _blank(values: Array) -> Array:
    return namespace(values).zeros_like(values[..., :1])


def _before(values: Array) -> Array:
    return namespace(values).concatenate([_blank(values), values[..., :-1]], axis=-1)


def _after(values: Array) -> Array:
    return namespace(values).concatenate([values[..., 1:], _blank(values)], axis=-1)
