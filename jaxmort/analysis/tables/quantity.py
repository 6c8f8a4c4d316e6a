"""Quantities of a life table, from their names or from users' functions."""

import ast
import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.tables import annuities, quantities
from jaxmort.kernels.tables.life_table import Table, row_at
from jaxmort.pinning import afresh, not_jax

#: Its argument has the columns of a life table as attributes.
TableFunction = Callable[[Any], Any]
Quantities = str | TableFunction | Iterable[str | TableFunction] | Mapping[str, Any]


class _Kind(NamedTuple):
    function: Callable[..., Array]
    age: Any = inspect.Parameter.empty  # the default; with None, a table's own first age
    #: The least and the most that it can be, from its arguments.
    span: Callable[[Mapping[str, float]], tuple[float, float]] = lambda _: (0, math.inf)
    years: float = math.inf  # that it looks ahead, if it has no term


def _share(given: Mapping[str, float]) -> tuple[float, float]:
    return 0, 1 if given.get("interest", 0) >= 0 else math.inf


def _an_age(given: Mapping[str, float]) -> tuple[float, float]:
    return given.get("age", 0), math.inf


def _an_annuity(given: Mapping[str, float]) -> tuple[float, float]:
    return (0 if given["deferred"] else 1 / given["payments"]), math.inf


_KINDS = {
    "e": _Kind(quantities.expectancy, span=lambda given: (0, given["term"])),
    "q": _Kind(quantities.death_probability, span=_share),
    "p": _Kind(quantities.survival_probability, span=_share),
    "m": _Kind(quantities.death_rate, years=0),
    "median": _Kind(quantities.median, 0, _an_age),
    "mode": _Kind(quantities.mode, None, _an_age),
    "standard_deviation": _Kind(quantities.standard_deviation, 0),
    "interquartile_range": _Kind(quantities.interquartile_range, 0),
    "e_dagger": _Kind(quantities.e_dagger, 0),
    "entropy": _Kind(quantities.entropy, 0),
    "gini": _Kind(quantities.gini, 0, _share),
    "ageing_rate": _Kind(quantities.ageing_rate, span=lambda _: (-math.inf, math.inf), years=2),
    "annuity": _Kind(annuities.annuity, span=_an_annuity),
    "annuity_immediate": _Kind(annuities.annuity_immediate),
    "insurance": _Kind(annuities.insurance, span=_share),
    "insurance_variance": _Kind(annuities.insurance_variance),
    "pure_endowment": _Kind(annuities.pure_endowment, span=_share),
    "endowment": _Kind(annuities.endowment, span=_share),
    "premium": _Kind(annuities.premium),
}
_ALIASES = {"sd": "standard_deviation", "std": "standard_deviation", "iqr": "interquartile_range"}
_SHORT = re.compile(r"(?P<term>\d+)?(?P<name>[eqpm])(?P<age>\d+(\.\d+)?)")
_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "age": (lambda value: 0 <= value <= 200, "from 0 to 200"),
    "term": (lambda value: 1 <= value <= 200 and value % 1 == 0, "a whole number from 1 to 200"),
    "deferred": (lambda value: 0 <= value <= 200 and value % 1 == 0, "whole years from 0 to 200"),
    "growth": (lambda value: -0.5 < value < 1, "a fraction, such as 0.02 for 2%"),
    "interest": (lambda value: -0.5 < value < 1, "a fraction, such as 0.04 for 4%"),
    "payments": (
        lambda value: value == math.inf or (1 <= value <= 366 and value % 1 == 0),
        "a whole number a year, or inf for continuous payment",
    ),
}


@dataclass(frozen=True)
class Quantity:
    """One number from a table. A named one reads the table from its `age`, and its `arguments`
    are traced, so all of a kind share one program."""

    function: Callable[..., Any]
    age: float | None = None  # None takes a table from wherever that starts
    arguments: Mapping[str, float] = field(default_factory=dict)
    years: float = math.inf  # of the table that it needs
    span: tuple[float, float] = (-math.inf, math.inf)
    is_users: bool = False

    @property
    def reach(self) -> float:
        """The highest age at which it needs a row to start."""
        years = self.years if self.years < math.inf else self.arguments.get("deferred", 0)
        return (self.age or 0) + years

    def first_row(self, age: np.ndarray, width: np.ndarray) -> int:
        """Where it starts to read a table of these rows, if they suit it."""
        if self.age is None:
            return 0
        first = row_at(age, self.age)
        if self.function is quantities.ageing_rate:
            row_at(age, self.age + width[first])
            return first
        last = row_at(age, self.reach)
        row_at(age, self.age + self.arguments.get("deferred", 0))
        paid = width[first : last if self.years < math.inf else None]
        is_yearly = "interest" in self.arguments and self.function is not annuities.pure_endowment
        if is_yearly and np.any(np.isfinite(paid) & (paid != 1)):
            raise InputError(
                "Annuities and insurances need a table of single years. Fit a law to the grouped "
                "data and use fits.estimate."
            )
        return first


def one_number(function: TableFunction, table: Table) -> Array:
    try:
        with afresh():
            value = jnp.asarray(function(table), float)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{not_jax('A quantity')} To pick an age by a result, use jnp.asarray(table.age)[row]."
        ) from error
    if value.size != 1:
        raise InputError(
            f"A quantity must be one number, but the function returned shape {value.shape}. "
            "Pass a list of functions for several."
        )
    return value.reshape(())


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
    if isinstance(item, Quantity):
        return item
    if isinstance(item, str):
        return _parse(item)
    if not callable(item):
        raise InputError(f"A quantity is a name such as 'e0', or a function of a table: {item!r}.")
    # A new object each time, so that the function is read afresh: its globals may have changed.
    return Quantity(partial(one_number, item), is_users=True)


def _parse(text: str) -> Quantity:
    name, positional, named = _split(text)
    if (name := _ALIASES.get(name, name)) not in _KINDS:
        raise unknown("quantity", text, ["e0", "e65", "45q15", *list(_KINDS)[4:]])
    kind = _KINDS[name]
    _, *own = inspect.signature(kind.function).parameters.values()
    first = inspect.Parameter("age", inspect.Parameter.POSITIONAL_OR_KEYWORD, default=kind.age)
    signature = inspect.Signature([first, *(each for each in own if each.name in _RULES)])
    try:
        bound = signature.bind(*positional, **named)
    except TypeError as error:
        usage = ", ".join(signature.parameters)
        raise InputError(f"Cannot read {text!r}: {error}. Write {name}({usage}).") from None
    for key, value in bound.arguments.items():
        is_allowed, need = _RULES[key]
        if not is_allowed(value):
            raise InputError(f"In {text!r}, `{key}` must be {need}.")
    bound.apply_defaults()
    given = {key: float(value) for key, value in bound.arguments.items() if value is not None}
    span, age = kind.span(given), given.pop("age", None)
    if kind.age is None:
        given["may_be_first"] = float(age is not None)
    years = given.get("deferred", 0) + given.get("term", kind.years)
    return Quantity(kind.function, age, given, years, span)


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
