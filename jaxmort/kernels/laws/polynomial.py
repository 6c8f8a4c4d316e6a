"""The Gompertz–Makeham families: a polynomial plus the exponential of another."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxmort.kernels.definition import Params, SearchPolicy, Working
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import total
from jaxmort.kernels.laws.family import Family
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log
from jaxmort.tracing import Constant

_SOURCE = "Forfar, McCutcheon and Wilkie 1988"
_MOST_PARAMETERS = 20
# A polynomial of high degree soon overflows beyond the fitted ages.
_HIGHEST_EXPONENT = 200.0


def exp_of_series(basis: Sequence[Array], coefficients: Sequence[Array]) -> Array:
    return jnp.exp(jnp.clip(_series(basis, coefficients), -_HIGHEST_EXPONENT, _HIGHEST_EXPONENT))


def _gompertz_makeham(defines: str, name: str, r: int, s: int) -> Law:
    names = _names("a", r) + _names("b", s)

    def components(x: Array, *values: Array) -> dict[str, Array]:
        return _terms([x**power for power in range(max(r, s))], values[:r], values[r:])

    def working(first: float, last: float) -> Working:
        return _orthogonal(defines, name, r, s, (first, max(last, first + 1)))

    def start(observed: Observed) -> list[Params]:
        inner = working(0.0, 100.0)
        return [inner.to_natural(start) for start in inner.law.starts(observed)]

    stem, smaller = name.partition("(")[0], {}
    if r and r + s > 1:
        smaller[f"{stem}({r - 1},{s})"] = {f"a{r - 1}": 0.0}
    if r and s:  # without a polynomial the optimum is unique, and needs no start from another
        smaller[f"{stem}({r},{s - 1})"] = {f"b{s - 1}": 0.0 if s > 1 else -_HIGHEST_EXPONENT}
    terms = [_written("a", r)] * (r > 0) + [f"exp({_written('b', s)})"] * (s > 0)
    return Law(
        lambda x, *values: total(components(x, *values)),
        name=name,
        text=f"{'μ' if defines == 'hazard' else 'q/(1−q)'} = {' + '.join(terms)}",
        source=_SOURCE,
        defines=defines,
        bounds=dict.fromkeys(names, (None, None)),
        start=start,
        working=working,
        ages=(30, 95),
        components=components if r and s else None,
        contains=smaller,
        policy=SearchPolicy(rivals="hidden" if r > 0 and r + s > 3 else "usual"),
    )


def _orthogonal(defines: str, name: str, r: int, s: int, span: tuple[float, float]) -> Working:
    """The same curves in Chebyshev polynomials over the fitted ages."""
    natural = _names("a", r) + _names("b", s)
    inner = _names("polynomial", r) + _names("exponent", s)
    ends = Constant(span)

    def basis(x: Array) -> list[Array]:
        t = (2 * x - ends[0] - ends[1]) / (ends[1] - ends[0])
        rows = [jnp.ones_like(t), t]
        while len(rows) < max(r, s):
            rows.append(2 * t * rows[-1] - rows[-2])
        return rows

    def start(observed: Observed) -> list[Params]:
        if defines == "odds":
            odds = jnp.expm1(jnp.minimum(observed.rate, 2.0))
            observed = observed._replace(exposure=observed.exposure * observed.rate / odds)
        starts = _starts(observed, jnp.stack(basis(observed.age)), r, s)
        return [dict(zip(inner, values, strict=True)) for values in starts]

    law = Law(
        lambda x, *values: total(_terms(basis(x), values[:r], values[r:])),
        name=name,
        text="the coefficients of Chebyshev polynomials over the fitted ages",
        defines=defines,
        bounds=dict.fromkeys(inner, (None, None)),
        start=start,
    )
    powers = [Chebyshev.basis(n, span).convert(kind=Polynomial) for n in range(max(r, s))]
    series = [Polynomial.basis(n).convert(span, Chebyshev) for n in range(max(r, s))]
    return Working(
        law,
        partial(_converted, _change_of_basis(powers, r, s), inner, natural),
        partial(_converted, _change_of_basis(series, r, s), natural, inner),
    )


def _starts(observed: Observed, basis: Array, r: int, s: int) -> list[Array]:
    """Starts from the exponential alone, and from the exponential fitted after subtracting a
    constant, which may be far below zero."""
    if s == 0:
        return [jnp.zeros(r).at[0].set(observed.mean_rate(0, jnp.inf))]

    def start(constant: Array | float, degrees: int) -> Array:
        rest = jnp.maximum(observed.rate - constant, 0.1 * observed.rate)
        weight = observed.deaths * (rest / observed.rate) ** 2
        exponent = observed.regress(log(rest), basis[:degrees], weight)
        polynomial = constant * (np.arange(r) == 0)
        return jnp.concatenate([polynomial, exponent, jnp.zeros(s - degrees)])

    starts = [start(0.0, s)]
    if s > 2:  # safe where a polynomial through few deaths swings wildly between them
        starts.append(start(0.0, 2))
    if r > 0:
        young = observed.mean_rate(observed.first_age, observed.age_at(0.15))
        starts.append(start(0.8 * young, s))
    if r > 0 and s > 2:
        middle = observed.mean_rate(observed.age_at(0.4), observed.age_at(0.6))
        starts += [start(-0.3 * middle, s), start(-2 * middle, s)]
    return starts


def _terms(
    basis: Sequence[Array], polynomial: Sequence[Array], exponent: Sequence[Array]
) -> dict[str, Array]:
    terms = {"polynomial": _series(basis, polynomial)} if polynomial else {}
    if exponent:
        terms["exponential"] = exp_of_series(basis, exponent)
    return terms


def _series(basis: Sequence[Array], coefficients: Sequence[Array]) -> Array:
    """The basis may have rows to spare."""
    return jnp.asarray(sum(c * row for c, row in zip(coefficients, basis, strict=False)))


def _change_of_basis(columns: Sequence[Polynomial | Chebyshev], r: int, s: int) -> Constant:
    matrix = np.zeros((r + s, r + s))
    for offset, size in (0, r), (r, s):
        for index, column in enumerate(columns[:size]):
            matrix[offset : offset + len(column.coef), offset + index] = column.coef
    return Constant(matrix)


def _converted(matrix: Constant, old: list[str], new: list[str], params: Params) -> Params:
    values = jnp.tensordot(matrix.value, jnp.stack([params[name] for name in old]), 1)
    return dict(zip(new, values, strict=True))


def _names(stem: str, count: int) -> list[str]:
    return [f"{stem}{index}" for index in range(count)]


def _written(stem: str, count: int) -> str:
    powers = ["", "·x", *(f"·x^{power}" for power in range(2, count))]
    return " + ".join(f"{stem}{index}{powers[index]}" for index in range(count))


_FORMULA = "a0 + a1·x + … (r terms) + exp(b0 + b1·x + … (s terms))"
FAMILIES = tuple(
    Family(
        name,
        ("r", "s"),
        partial(_gompertz_makeham, defines),
        text=f"{symbol} = {_FORMULA}",
        source=_SOURCE,
        most=_MOST_PARAMETERS,
    )
    for name, defines, symbol in [("gm", "hazard", "μ"), ("lgm", "odds", "q/(1−q)")]
)
