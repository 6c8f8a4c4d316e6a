"""Sums of laws: causes of death compete, so their hazards add."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakValueDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.errors import InputError
from jaxmort.kernels.definition import Bump, Definition, Params, RestartRule, Working
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.scales import log_scaled

MOST_TERMS = 6


_in_use: WeakValueDictionary[tuple[Definition, ...], Definition] = WeakValueDictionary()
Kind = TypeVar("Kind", bound=Definition)


class _Term(NamedTuple):
    law: Definition
    names: dict[str, str]  # from the law's own to the sum's
    ages: tuple[float, float] | None

    def own(self, params: Params) -> Params:
        return {own: params[name] for own, name in self.names.items()}

    def renamed(self, params: Params) -> Params:
        return {name: params[own] for own, name in self.names.items() if own in params}

    def hazard(self, x: Array, params: Params) -> Array:
        return self.law.evaluate(x, self.own(params))

    def share(self, observed: Observed, others: Sequence["_Term"], params: Params) -> Observed:
        """The deaths that the `others` leave unexplained, on this term's usual ages."""
        if others:
            observed = observed.less(sum(other.hazard(observed.age, params) for other in others))
        return observed if self.ages is None else observed.within(*self.ages)


def add(kind: type[Kind], *laws: Definition) -> Kind:
    """The law whose hazard is the sum of these. The same terms give the same object."""
    terms = tuple(term for law in laws for term in law.terms or [law])
    if len(terms) > MOST_TERMS:
        raise InputError(f"A sum of laws has at most {MOST_TERMS} terms, not {len(terms)}.")
    for law in terms:
        if law.defines != "hazard":
            raise InputError(
                f"Only hazards add, and {law.name} defines the {law.defines.replace('_', ' ')}. "
                "Write the whole formula as one jaxmort.Law instead."
            )
    # A sum is remembered only while it is in use.
    return cast(Kind, _in_use.get(terms) or _in_use.setdefault(terms, _sum(kind, terms)))


def _sum(kind: type[Kind], laws: tuple[Definition, ...]) -> Kind:
    names = _distinct([law.parameters for law in laws])
    terms = [_Term(law, own, law.ages) for law, own in zip(laws, names, strict=True)]
    spans = [law.ages for law in laws if law.ages is not None]
    return replace(
        _summed(kind, terms),
        name="+".join(law.name for law in laws),
        text="μ = " + " + ".join(f"{t.law.name}({', '.join(t.names.values())})" for t in terms),
        source="; ".join(dict.fromkeys(law.source for law in laws if law.source)),
        ages=(min(span[0] for span in spans), max(span[1] for span in spans)) if spans else None,
        working=partial(_working, terms) if any(law.working for law in laws) else None,
        contains=dict(_without(kind, terms, term) for term in terms),
    )


def _without(kind: type[Definition], terms: list[_Term], gone: _Term) -> tuple[Definition, Any]:
    """The sum of the other terms, and the map from its parameters. A term is switched off by
    putting its parameters as near to zero as their bounds allow."""
    rest = [term for term in terms if term is not gone]
    law = rest[0].law if len(rest) == 1 else add(kind, *(term.law for term in rest))
    names = [name for term in rest for name in term.names.values()]
    off = {name: float(np.clip(0, *gone.law.limits(own))) for own, name in gone.names.items()}
    return law, lambda p: off | {n: p[own] for n, own in zip(names, law.parameters, strict=True)}


def _summed(kind: type[Kind], terms: list[_Term]) -> Kind:
    names = [name for term in terms for name in term.names.values()]

    def formula(x: Array, *values: Array) -> Array:
        params = dict(zip(names, values, strict=True))
        return jnp.asarray(sum(term.hazard(x, params) for term in terms))

    def components(x: Array, *values: Array) -> dict[str, Array]:
        params = dict(zip(names, values, strict=True))
        parts = [
            {term.law.name: term.hazard(x, params)}
            if term.law.components is None
            else term.law.components(x, *term.own(params).values())
            for term in terms
        ]
        labels = _distinct([list(part) for part in parts])
        return {
            label[k]: v for part, label in zip(parts, labels, strict=True) for k, v in part.items()
        }

    return kind(
        formula,
        bounds={name: term.law.limits(own) for term in terms for own, name in term.names.items()},
        log_scale=[term.names[own] for term in terms for own in log_scaled(term.law)],
        start=partial(_starts, terms),
        restarts=[rule for term in terms for rule in _restarts(term, terms)],
        components=components,
        terms=tuple(term.law for term in terms),
    )


def _starts(terms: list[_Term], observed: Observed) -> list[Params]:
    """Starting values, found term by term from the deaths that earlier terms leave unexplained.
    Every start of every term is tried."""
    starts: list[Params] = [{}]
    for index, term in enumerate(terms):
        own = term.law.starts(term.share(observed, terms[:index], starts[0]))
        starts = [
            {**starts[place % len(starts)], **term.renamed(own[place % len(own)])}
            for place in range(max(len(starts), len(own)))
        ]
    return starts


def _restarts(term: _Term, terms: list[_Term]) -> list[RestartRule | Bump]:
    def restart(rule: RestartRule, observed: Observed, best: Params) -> list[Params]:
        left = term.share(observed, [other for other in terms if other is not term], best)
        return [term.renamed(start) for start in rule(left, term.own(best))]

    rules: dict[RestartRule | Bump, RestartRule | Bump] = {
        rule: replace(rule, height=term.names[rule.height], shapes=term.renamed(rule.shapes))
        if isinstance(rule, Bump)
        else partial(restart, rule)
        for rule in term.law.restarts
    }
    return [rules[rule] for rule in term.law.restarts]


def _working(terms: list[_Term], first: float, last: float) -> Working:
    """Each term in its own working parameters, if it has any."""
    workings = [
        Working(term.law, dict, dict) if term.law.working is None else term.law.working(first, last)
        for term in terms
    ]
    pairs = list(zip(terms, workings, strict=True))
    extras = _distinct(
        [[name for name in w.law.parameters if name not in term.names] for term, w in pairs],
        taken=[name for term in terms for name in term.names.values()],
    )
    inner = [
        _Term(w.law, {name: (extra | term.names)[name] for name in w.law.parameters}, term.ages)
        for (term, w), extra in zip(pairs, extras, strict=True)
    ]

    def to_natural(params: Params) -> Params:
        parts = [
            t.renamed(w.to_natural(i.own(params))) for (t, w), i in zip(pairs, inner, strict=True)
        ]
        return {name: value for part in parts for name, value in part.items()}

    def from_natural(params: Params) -> Params:
        parts = [
            i.renamed(w.from_natural(t.own(params))) for (t, w), i in zip(pairs, inner, strict=True)
        ]
        return {name: value for part in parts for name, value in part.items()}

    text = "; ".join(w.law.text for term, w in pairs if term.law.working is not None)
    return Working(replace(_summed(Definition, inner), text=text), to_natural, from_natural)


def _distinct(groups: Sequence[Sequence[str]], taken: Sequence[str] = ()) -> list[dict[str, str]]:
    """A name that is already in use gets the number of its group: the second b is b_2."""
    used, result = set(taken), []
    for number, group in enumerate(groups, start=1):
        names = {}
        for name in group:
            numbered = (f"{name}_{n}" for n in count(number))
            free = (option for option in numbered if option not in used and option not in group)
            names[name] = next(free) if name in used else name
            used.add(names[name])
        result.append(names)
    return result
