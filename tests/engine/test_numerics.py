import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.special import gammaln

from jaxmort.kernels import linear
from jaxmort.kernels.special import log, log1p, log_factorial_rest


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def test_logarithms_match_numpy_to_rounding():
    random = np.random.default_rng(0)
    x = np.r_[10 ** random.uniform(-300, 300, 5000), random.uniform(0.5, 2, 5000)]
    x = np.r_[x, 0, 1, -1, np.inf, np.nan]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(log(x), np.log(x), rtol=1e-15)
        np.testing.assert_allclose(log1p(np.r_[x, -x]), np.log1p(np.r_[x, -x]), rtol=1e-15)


def test_its_rest_gives_the_log_factorial():
    z = np.geomspace(1e-6, 1e3, 300)
    np.testing.assert_allclose(
        z * np.log(z) - z + log_factorial_rest(z), gammaln(z + 1), 1e-14, 1e-13
    )


def test_elimination_matches_lapack_on_badly_scaled_systems():
    random = np.random.default_rng(1)
    roots = random.normal(size=(20, 6, 30)) * 10.0 ** random.uniform(-8, 8, (20, 6, 1))
    matrices, right = roots @ roots.transpose(0, 2, 1), roots[..., :1]
    solved = linear.solve(matrices.transpose(1, 2, 0), right.transpose(1, 2, 0))
    scale = np.linalg.norm(roots, axis=2, keepdims=True)
    expected = np.linalg.solve(matrices / scale / scale.transpose(0, 2, 1), right / scale) / scale
    np.testing.assert_allclose(solved.transpose(2, 0, 1), expected, rtol=1e-9)


TUNED_FUNCTIONS = """
import jax, jax.numpy as jnp, numpy as np
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program

x = np.linspace(0.01, 3, 1024).reshape(32, 32)
names = ["arctan", "tanh", "exp", "expm1", "log", "log1p", "sqrt", "power"]
with jax.enable_x64(True):
    for tuning in Tuning:
        program = Program(lambda name, *x: getattr(jnp, name)(*x))
        for name in names:
            arguments = (x, x) if name == "power" else (x,)
            expected = getattr(np, name)(*arguments)
            found = program(name, *arguments, tuning=tuning)
            np.testing.assert_allclose(found, expected, 1e-14, err_msg=name)
        odd = np.resize([np.nan, np.inf, -np.inf, 0, 1], (32, 32))
        checks = Program(lambda _, x: (jnp.isnan(x / (x + 1)), jnp.isfinite(1 / x)))
        found = checks(None, odd, tuning=tuning)
        np.testing.assert_array_equal(found, [~np.isfinite(odd), abs(odd) > 0])
"""


def test_compiler_options_leave_functions_right(as_user):
    run = subprocess.run([sys.executable, "-c", TUNED_FUNCTIONS], env=as_user, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
