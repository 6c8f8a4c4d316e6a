"""A law that is searched for in other parameters than it reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from jaxmort.kernels.definition import Bump, Definition, Params, RestartRule, Working
from jaxmort.kernels.observed import Observed


@dataclass(frozen=True, eq=False)
class Recast:
    """Working parameters that suit any ages: pass it as a law's `working`, and take the law's
    `start` and `restarts` from it. The two maps give only the parameters that differ."""

    law: Definition
    own: Sequence[str]  # the parameters that the natural law lacks
    natural: Callable[[Params], Params]
    inner: Callable[[Params], Params]

    def __call__(self, first: float, last: float) -> Working:
        return Working(self.law, self.to_natural, self.from_natural)

    def to_natural(self, params: Params) -> Params:
        kept = {name: params[name] for name in self.law.parameters if name not in self.own}
        return kept | dict(self.natural(params))

    def from_natural(self, params: Params) -> Params:
        params = {**params, **self.inner(params)}
        return {name: params[name] for name in self.law.parameters}

    def start(self, observed: Observed) -> list[Params]:
        return [self.to_natural(start) for start in self.law.starts(observed)]

    @cached_property
    def restarts(self) -> Sequence[RestartRule | Bump]:
        """The working law's restarts, except any `Bump` in parameters that the natural law
        lacks."""
        rules = {
            rule: rule if isinstance(rule, Bump) else partial(self._restart, rule)
            for rule in self.law.restarts
            if not (isinstance(rule, Bump) and {rule.height, *rule.shapes} & {*self.own})
        }
        return [rules[rule] for rule in self.law.restarts if rule in rules]

    def _restart(self, rule: RestartRule, observed: Observed, best: Params) -> list[Params]:
        inner = self.from_natural(best)
        return [self.to_natural({**inner, **start}) for start in rule(observed, inner)]
