"""The models. In each, ln m adds up some products of a factor by age and one by year."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxmort.engine.surfaces import Form
from jaxmort.errors import unknown

#: The name of a factor that is fitted, or a function of the ages or the years that gives it.
Factor = str | Callable[[np.ndarray], np.ndarray]
one = np.ones_like


def centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean()


def falling(values: np.ndarray) -> np.ndarray:
    return -centred(values)


def squared(values: np.ndarray) -> np.ndarray:
    return centred(centred(values) ** 2)


class SurfaceModel(NamedTuple):
    name: str
    terms: tuple[tuple[Factor, Factor], ...]  # each by age, and by year
    #: With a cohort index: the degree of the polynomial that the other terms can stand in for.
    cohorts: int | None = None
    #: The last term is each population's own, and the others are those of its pool.
    is_pooled: bool = False

    @property
    @cache  # noqa: B019 (the models are few, and live for ever)
    def form(self) -> Form:
        by_age, by_year = (
            tuple(number for number, term in enumerate(self.terms) if isinstance(term[side], str))
            for side in (0, 1)
        )
        return Form(by_age, by_year, self.cohorts is not None)

    @property
    def products(self) -> list[int]:
        """The terms in which both factors are fitted."""
        return [term for term in self.form.by_age if term in self.form.by_year]

    @property
    def levels(self) -> list[int]:
        """The terms that are fitted by age alone."""
        return [term for term in self.form.by_age if term not in self.form.by_year]

    @property
    def has_age_functions(self) -> bool:
        return any(callable(by_age) and by_age is not one for by_age, _ in self.terms)


_LEE_CARTER = ("a", one), ("b", "k")
_CBD = (one, "k1"), (centred, "k2")
MODELS = {
    model.name: model
    for model in (
        SurfaceModel("lee_carter", _LEE_CARTER),
        SurfaceModel("renshaw_haberman", _LEE_CARTER, cohorts=0),
        SurfaceModel("apc", (("a", one), (one, "k")), cohorts=1),
        SurfaceModel("apci", (("a", one), ("b", centred), (one, "k")), cohorts=2),
        SurfaceModel("cbd", _CBD),
        SurfaceModel("m6", _CBD, cohorts=1),
        SurfaceModel("m7", (*_CBD, (squared, "k3")), cohorts=2),
        SurfaceModel("plat", (("a", one), (one, "k1"), (falling, "k2")), cohorts=2),
        SurfaceModel("li_lee", (("a", one), ("B", "K"), ("b", "k")), is_pooled=True),
    )
}


def find_model(name: object) -> SurfaceModel | None:
    if not isinstance(name, str):
        return None
    return MODELS.get(name.lower().translate(str.maketrans("-– ", "___")))


def get_model(name: object) -> SurfaceModel:
    if (model := find_model(name)) is None:
        raise unknown("model", name, MODELS)
    return model
