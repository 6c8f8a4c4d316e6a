"""What people would write without jaxmort: a SciPy loop, and jaxopt under `jit(vmap(...))`.

Both minimise the Poisson deviance from one start read off the data, in log parameters centred on
the mean age, within the bounds of jaxmort's laws.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

FREE = (-np.inf, np.inf)


class Baseline(NamedTuple):
    rate: Callable[..., Any]  # (array module, theta, ages)
    start: Callable[..., list[float]]  # (ages, log of the crude rates, deaths)
    bounds: list[tuple[float, float]]


def _ageing(xp: Any, level: Any, slope: Any, x: np.ndarray) -> Any:
    return xp.exp(level + xp.exp(slope) * (x - x.mean()))


def _line(x: np.ndarray, y: np.ndarray, deaths: np.ndarray, first: float = 0) -> list[float]:
    slope, level = np.polyfit(x - x.mean(), y, 1, w=np.sqrt(deaths + 1e-9) * (x >= first))
    return [level, np.log(max(slope, 0.01))]


def _siler(xp: Any, t: Any, x: np.ndarray) -> Any:
    return xp.exp(t[0] - xp.exp(t[1]) * (x + 0.5)) + xp.exp(t[2]) + _ageing(xp, t[3], t[4], x)


def _heligman_pollard(xp: Any, t: Any, x: np.ndarray) -> Any:
    childhood = xp.exp(t[0] * (x + xp.exp(t[1])) ** xp.exp(t[2]))
    hump = xp.exp(t[3] - xp.exp(t[4]) * (np.log(np.maximum(x, 1e-9)) - t[5]) ** 2) * (x > 0)
    return xp.log1p(childhood + hump + _ageing(xp, t[6], t[7], x))


def _logs(*bounds: tuple[float, float]) -> list[tuple[float, float]]:
    return [(np.log(lower), np.log(upper)) for lower, upper in bounds]


BASELINES = {
    "gompertz": Baseline(lambda xp, t, x: _ageing(xp, t[0], t[1], x), _line, [FREE] * 2),
    "makeham": Baseline(
        lambda xp, t, x: _ageing(xp, t[0], t[1], x) + xp.exp(t[2]),
        lambda x, y, deaths: [*_line(x, y, deaths, 60), y[:5].mean() - 1],
        [FREE] * 3,
    ),
    "kannisto": Baseline(
        lambda xp, t, x: 1 / (1 + 1 / _ageing(xp, t[0], t[1], x)), _line, [FREE] * 2
    ),
    "siler": Baseline(
        _siler,
        lambda x, y, deaths: [y[0] + 0.5, 0.0, y[8:15].mean(), *_line(x, y, deaths, 50)],
        [FREE, *_logs((0.01, 20)), FREE, FREE, FREE],
    ),
    "heligman_pollard": Baseline(
        _heligman_pollard,
        lambda x, y, deaths: [
            *(y[1], *np.log([0.02, 0.1]), y[18:26].mean() - 0.7, *np.log([8, 22])),
            *_line(x, y, deaths, 50),
        ],
        [
            *_logs((1e-8, 0.9), (1e-8, 1), (1e-3, 1), (1e-8, 1), (0.1, 200), (10, 60)),
            *(FREE, (-np.inf, np.log(np.log(1.35)))),
        ],
    ),
}


def _deviance(theta: Any, xp: Any, law: Baseline, x: np.ndarray, deaths: Any, exposure: Any) -> Any:
    expected = xp.maximum(exposure * law.rate(xp, theta, x), 1e-300)
    return 2 * xp.sum(expected - deaths - deaths * xp.log(expected / xp.maximum(deaths, 1e-3)))


def _start(law: Baseline, x: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    crude = np.log((deaths + 0.5) / (exposure + 1))
    return np.clip(law.start(x, crude, deaths), *np.transpose(law.bounds))


def scipy_loop(name: str, x: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The deviance of each row, by L-BFGS-B with its finite-difference gradient."""
    law = BASELINES[name]
    with np.errstate(all="ignore"):
        results = [
            minimize(
                _deviance, _start(law, x, *row), (np, law, x, *row), "L-BFGS-B", bounds=law.bounds
            )
            for row in zip(deaths, exposure, strict=True)
        ]
    return np.array([result.fun for result in results])


def jaxopt_batch(name: str, x: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from deaths and exposure to deviances, which compiles on its first call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt
    law = BASELINES[name]

    def objective(theta: jax.Array, deaths: jax.Array, exposure: jax.Array) -> jax.Array:
        return _deviance(jnp.clip(theta, *np.transpose(law.bounds)), jnp, law, x, deaths, exposure)

    run = jax.jit(jax.vmap(lambda *row: jaxopt.LBFGS(objective).run(*row).state.value))

    def fit(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        starts = np.array([_start(law, x, *row) for row in zip(deaths, exposure, strict=True)])
        with jax.enable_x64(True):
            return np.asarray(run(starts, deaths, exposure))

    return fit
