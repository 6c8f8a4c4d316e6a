"""Which laws of the catalogue contain which, and at what values of their own parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.kernels.definition import Params


def _as(rest: Params, **names: str) -> Callable[[Params], Params]:
    """The nested law's parameters under other names, with values for the rest."""
    return lambda params: {**rest, **{own: params[name] for own, name in names.items()}}


def _perks(p: Params) -> Params:
    return {
        "a": p["c"],
        "b": p["a"] * (1 + p["k"] * p["c"]),
        "c": np.exp(p["b"]),
        "d": p["k"] * p["a"],
    }


def _martinelle(p: Params) -> Params:
    return {"a": p["b"], "b": np.log(p["c"]), "c": p["a"], "d": p["d"], "k": 0}


def _kostaki(p: Params) -> Params:
    return {**p, "E1": np.sqrt(p["E"]), "E2": np.sqrt(p["E"])}


CONTAINED: dict[str, dict[Any, Any]] = {
    "makeham": {"gompertz": {"c": 0}},
    "makeham0": {"gompertz0": {"c": 0}},
    "strehler_mildvan": {"gompertz": {"v": 0}},
    "gompertz_logquad": {"gompertz": {"c": 0}},
    "makeham_logquad": {
        "gompertz_logquad": {"d": 0},
        "makeham": _as({"c": 0}, a="a", b="b", d="c"),
    },
    "beard": {"gompertz": {"k": 0}, "kannisto": {"k": 1}},
    "beard_makeham": {"beard": {"c": 0}, "makeham": {"k": 0}, "kannisto_makeham": {"k": 1}},
    "ggompertz": {"gompertz": {"g": 0}},
    "gamma_makeham": {"ggompertz": {"c": 0}, "makeham": {"g": 0}},
    "perks": {"beard_makeham": _perks},
    "martinelle": {"perks": _martinelle},
    "kannisto_makeham": {"kannisto": {"c": 0}},
    "koschin": {"makeham": {"gamma": 0, "x0": 85}},
    "cubic": {"coale_kisker": {"e": 0}},
    "vandermaen": {"quadratic": {"i": 0, "n": 200}, "vandermaen2": {"c": 0}},
    "scholey_shifted_power": {"pareto_2": {"b": 1}},
    "scholey": {
        "scholey_shifted_power": {"d": 0},
        "neggompertz": _as({"b": 0, "c": 1}, a="a", d="b"),
    },
    "siler": {
        "makeham": lambda p: {
            "a1": np.where(p["b"] < 0, p["a"], 0),
            "b1": np.where(p["b"] < 0, -p["b"], 1),
            "c": p["c"],
            "a2": np.where(p["b"] < 0, 0, p["a"]),
            "b2": np.abs(p["b"]),
        }
    },
    "bathtub_logistic": {"siler": {"g": 0}},
    "HP3": {"HP2": {"K": 1}},
    "HP4": {"HP2": {"K": 1}},
    "kostaki": {"heligman_pollard": _kostaki},
    "hannerz_hump": {"hannerz": lambda p: {**p, "alpha": 1, "a4": p["a0"], "a5": p["a1"]}},
}
