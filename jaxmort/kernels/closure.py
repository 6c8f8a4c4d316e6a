"""A law that closes over a caller's traced values, with those values taken out as an argument."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxmort.kernels.definition import Averaged, Definition
from jaxmort.pinning import not_jax
from jaxmort.tracing import PACKAGE, Constant, own_arithmetic, standing_in


class Hoisted(NamedTuple):
    law: Any
    values: Any  # flat; none for an ordinary law
    constant: Constant | None

    def holding(self, values: Array) -> AbstractContextManager:
        """Within this, the law uses `values` for what it closed over."""
        return nullcontext() if self.constant is None else standing_in([self.constant], [values])


def hoisted(law: Definition) -> Hoisted:
    if all(is_ours(term.formula) for term in law.terms or [law]):
        return Hoisted(law, np.empty(0), None)
    try:
        with own_arithmetic():
            point = dict.fromkeys(law.parameters, np.float64(1))
            made = jax.make_jaxpr(lambda x, params: law.evaluate(x, params))(np.ones(1), point)
    except jax.errors.JAXTypeError as error:
        raise not_jax(formula_of(law)) from error
    jaxpr, consts = made.jaxpr, list(made.consts)
    places = [place for place, value in enumerate(consts) if isinstance(value, jax.core.Tracer)]
    if not places:
        return Hoisted(law, np.empty(0), None)
    values = jnp.concatenate([jnp.ravel(consts[place]).astype(float) for place in places])
    kinds = {place: (consts[place].shape, consts[place].dtype) for place in places}
    known = [None if place in kinds else value for place, value in enumerate(consts)]
    constant, ends = Constant(np.ones(len(values))), np.cumsum([consts[p].size for p in places])

    def formula(x: Array, *own: Array) -> Array:
        filled = list(known)
        for (place, (shape, dtype)), part in zip(
            kinds.items(), jnp.split(constant.value, ends[:-1]), strict=True
        ):
            filled[place] = part.reshape(shape).astype(dtype)
        params = jax.tree.leaves(
            dict(zip(law.parameters, (jnp.asarray(v, float) for v in own), strict=True))
        )
        at_age = jaxpr_as_fun(ClosedJaxpr(jaxpr, filled))
        return jax.vmap(lambda age: at_age(age[None], *params)[0][0])(jnp.ravel(x)).reshape(
            jnp.shape(x)
        )

    bounds = {name: law.limits(name) for name in law.parameters}
    policy = law.policy._replace(integrated=None)
    plain = replace(
        law,
        formula=formula,
        bounds=bounds,
        working=None,
        policy=policy,
        restarts=(),
        terms=(),
    )
    return Hoisted(plain, values, constant)


def formula_of(law: Definition) -> str:
    return f"The formula of law {law.name!r}"


def is_ours(function: Any) -> bool:
    """Whether it is the package's own, and so cannot change."""
    if isinstance(function, Averaged):
        return is_ours(function.__wrapped__)
    if isinstance(function, partial):
        return is_ours(function.func) and not function.keywords
    if code := getattr(function, "__code__", None):
        return code.co_filename.startswith(PACKAGE)
    return type(function).__module__.startswith("jaxmort.")
