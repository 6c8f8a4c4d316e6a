"""A user's law, with its functions pinned to what they compute now."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from jax import Array

from jaxmort.kernels.closure import Hoisted, formula_of, hoisted, is_ours
from jaxmort.kernels.definition import Definition, StartRule
from jaxmort.kernels.grid import ROOM, make_grid
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.rates import sampled_shape
from jaxmort.kernels.scales import log_scaled
from jaxmort.kernels.sums import Kind, add
from jaxmort.pinning import Pinned, Shapes


def pinned(law: Kind) -> Kind:
    """The law with its functions pinned. It is a new object each time, so that nothing cached for
    an earlier one is reused. The package's own laws, and those that are pinned already, come back
    as they are."""
    if law.written is not None:
        return law
    if law.terms:
        terms = tuple(map(pinned, law.terms))
        if terms == tuple(law.terms):
            return law
        named = {"name": law.name, "ages": law.ages, "bounds": dict(law.bounds)}
        return replace(add(type(law), *terms), **named, written=law)  # type: ignore[arg-type]
    rules = law.start, law.working, law.arrange, law.components, law.subpopulations, *law.restarts
    if all(is_ours(each) for each in (law.formula, *rules) if callable(each)):
        return law
    formula = Pinned(partial(_in_order, law), formula_of(law))
    digest = formula.trace(_usual_shapes(law)).digest
    start: Any = law.start
    if callable(start):
        rule = Pinned(partial(_from_fields, start), f"The starting rule of law {law.name!r}")
        start = partial(_of_observed, rule)
    else:
        start = deepcopy(start)
    bounds = {name: law.limits(name) for name in law.parameters}
    traits = repr((digest, bounds, law.given_starts, law.ages, law.log_scale))
    return replace(
        law,
        formula=formula,
        bounds=bounds,
        start=start,
        log_scale=_scales(_Alike(traits, law)),
        written=law,
    )


def for_programs(law: Definition) -> Hoisted:
    """The law pinned, unless it closes over a caller's traced values, for which no program is
    cached."""
    own = hoisted(law)
    return own if own.constant is not None else own._replace(law=pinned(law))


def as_fitted(law: Kind) -> Kind:
    """The user's own object, unless it has come to compute something else."""
    formulas = [term.formula for term in law.terms or [law]]
    has_changed = any(isinstance(each, Pinned) and each.has_changed() for each in formulas)
    return law if law.written is None or has_changed else law.written


def likeness(law: Definition) -> tuple[object, ...]:
    """Equal for laws with the same parameters and curves."""
    return tuple(
        (term.parameters, term.defines, term.formula.trace(_usual_shapes(term)).digest)
        if isinstance(term.formula, Pinned)
        else (term.parameters, term.defines, term.formula)
        for term in law.terms or [law]
    )


@dataclass(frozen=True)
class _Alike:
    traits: str
    law: Definition = field(compare=False)


@lru_cache(maxsize=32)
def _scales(alike: _Alike) -> Sequence[str]:
    """The log-scaled parameters, cached because finding them takes longer than a fit. The law is
    copied so that `log_scaled` does not answer from its own cache."""
    return tuple(log_scaled(replace(alike.law)))


def _usual_shapes(law: Definition) -> Shapes:
    """The shapes on which most programs call the formula, so that one trace serves both the fit and
    later questions."""
    return _usual_ages(law.defines), *[()] * len(law.parameters)


@cache
def _usual_ages(defines: str) -> tuple[int, ...]:
    return sampled_shape(defines, make_grid(np.zeros(1), pad=ROOM))


def _in_order(law: Definition, x: Array, *values: Array) -> Array:
    return law.evaluate(x, dict(zip(law.parameters, values, strict=True)))


def _from_fields(rule: StartRule, *columns: Array) -> Any:
    return rule(Observed(*columns))


def _of_observed(rule: Pinned, observed: Observed) -> Any:
    return rule(*observed)
