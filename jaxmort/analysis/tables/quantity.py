"""Quantities of a life table, from their names or from users' functions."""

import ast
import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.tables import annuities, quantities
from jaxmort.kernels.tables.life_table import Table

TableFunction = Callable[[Table], Any]
Quantities = str | TableFunction | Iterable[str | TableFunction] | Mapping[str, str | TableFunction]

_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "e": quantities.expectancy,
    "q": quantities.death_probability,
    "p": quantities.survival_probability,
    "m": quantities.death_rate,
    "median": quantities.median,
    "mode": quantities.mode,
    "e_dagger": quantities.e_dagger,
    "entropy": quantities.entropy,
    "gini": quantities.gini,
    "ageing_rate": quantities.ageing_rate,
    "annuity": annuities.annuity,
    "annuity_immediate": annuities.annuity_immediate,
    "insurance": annuities.insurance,
    "insurance_variance": annuities.insurance_variance,
    "pure_endowment": annuities.pure_endowment,
    "endowment": annuities.endowment,
    "premium": annuities.premium,
}
_SHORT = re.compile(r"(?P<term>\d+)?(?P<name>[eqpm])(?P<age>\d+(\.\d+)?)")
_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "age": (lambda value: 0 <= value <= 200, "from 0 to 200"),
    "term": (lambda value: 1 <= value <= 200 and value % 1 == 0, "a whole number from 1 to 200"),
    "interest": (lambda value: -0.5 < value < 1, "a fraction, such as 0.04 for 4%"),
    "payments": (
        lambda value: value == math.inf or (1 <= value <= 366 and value % 1 == 0),
        "a whole number a year, or inf for continuous payment",
    ),
}


@dataclass(frozen=True)
class Quantity:
    """One number from a table. Equal quantities share their compiled programs."""

    function: Callable[..., Any]
    arguments: tuple[tuple[str, float], ...] = ()

    def __call__(self, table: Table) -> Array:
        value = jnp.asarray(self.function(table, **dict(self.arguments)), float)
        if value.size != 1:
            raise InputError(
                f"A quantity must be one number, but the function returned shape {value.shape}. "
                "Pass a list of functions for several."
            )
        return value.reshape(())

    @property
    def age(self) -> float | None:
        """The lowest age that it needs; None if it takes a table from wherever that starts."""
        return dict(self.arguments).get("age")

    @property
    def reach(self) -> float:
        """The highest age at which it needs a row to start."""
        arguments = dict(self.arguments)
        years = 2 if self.function is quantities.ageing_rate else arguments.get("term", 0)
        return arguments.get("age", 0) + years


def as_quantities(given: Quantities) -> dict[str, Quantity]:
    """One quantity or several, by the label that results will carry."""
    if isinstance(given, Mapping):
        labelled = list(given.items())
    else:
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        labelled = [(_label(item), item) for item in items]
    found = {str(label): _quantity(item) for label, item in labelled}
    if not found:
        raise InputError("Name at least one quantity, such as 'e0'.")
    if len(found) < len(labelled):
        raise InputError("Two quantities have one name. Pass a dict of names and quantities.")
    return found


def one_quantity(quantity: Quantities) -> dict[str, Quantity]:
    quantities = as_quantities(quantity)
    if len(quantities) > 1:
        raise InputError(f"Give one quantity at a time, not {', '.join(quantities)}.")
    return quantities


def _label(item: object) -> str:
    name = item if isinstance(item, str) else getattr(item, "__name__", "custom")
    return name.replace("<lambda>", "custom")


def _quantity(item: object) -> Quantity:
    if isinstance(item, str):
        return _parse(item)
    if not callable(item):
        raise InputError(f"A quantity is a name such as 'e0', or a function of a table: {item!r}.")
    # A new wrapper each time: a program compiled before would hold the function's old globals.
    return Quantity(lambda table: item(table))


def _parse(text: str) -> Quantity:
    name, positional, named = _split(text)
    if name not in _FUNCTIONS:
        raise unknown("quantity", text, ["e0", "e65", "45q15", *list(_FUNCTIONS)[4:]])
    function = _FUNCTIONS[name]
    signature = inspect.signature(function)
    try:
        bound = signature.bind(None, *positional, **named)
    except TypeError as error:
        usage = ", ".join(list(signature.parameters)[1:])
        raise InputError(f"Cannot read {text!r}: {error}. Write {name}({usage}).") from None
    bound.apply_defaults()
    arguments = {key: value for key, value in bound.arguments.items() if value is not None}
    for key, value in arguments.items():
        is_allowed, need = _RULES[key]
        if not (isinstance(value, numbers.Real) and is_allowed(float(value))):
            raise InputError(f"In {text!r}, `{key}` must be {need}.")
    return Quantity(function, tuple(arguments.items()))


def _split(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """A name with its arguments, from `45q15`, `gini` or `annuity(65, interest=0.04)`."""
    head, bracket, rest = text.strip().partition("(")
    name = re.sub(r"[- ]", "_", head.strip().lower()).replace("aging", "ageing")
    if not bracket:
        short = _SHORT.fullmatch(name)
        if short is None:
            return name, [], {}
        term = {"term": float(short["term"])} if short["term"] else {}
        return short["name"], [float(short["age"])], term
    try:
        call = ast.parse(f"f({rest}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        named = {str(word.arg): float(ast.unparse(word.value)) for word in call.keywords}
        return name, [float(ast.unparse(node)) for node in call.args], named
    except (SyntaxError, ValueError):
        raise InputError(
            f"Cannot read {text!r}. Its arguments must be numbers: 'annuity(65, interest=0.04)'."
        ) from None
