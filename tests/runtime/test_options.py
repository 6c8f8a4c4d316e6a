"""What is meant for a CPU reaches CPUs only."""

import jax
import numpy as np
import pytest

from jaxmort.kernels.special import log
from jaxmort.runtime import options, program
from jaxmort.runtime.options import Tuning
from jaxmort.tracing import own_arithmetic


@pytest.mark.parametrize("tuning", Tuning)
@pytest.mark.parametrize("is_gpu", [False, True])
def test_only_a_cpu_gets_its_options_and_its_logarithm(monkeypatch, is_gpu, tuning):
    seen, compile_ = [], jax.stages.Lowered.compile

    def noting(lowered, given=None):
        seen.append((bool(given), "stablehlo.log" in lowered.as_text()))
        return compile_(lowered, given)

    monkeypatch.setenv("JAXMORT_CACHE", "off")
    monkeypatch.setattr(jax.stages.Lowered, "compile", noting)
    for module in (options, program):
        monkeypatch.setattr(module, "is_accelerator", lambda device: is_gpu)
    with own_arithmetic():
        found = program.Program(lambda _, x: log(x))(is_gpu, np.float64(np.e), tuning=tuning)
    assert float(found) == pytest.approx(1)
    has_options, has_own_log = seen[0]
    assert has_options != is_gpu
    assert has_own_log == (is_gpu or tuning is Tuning.NONE)
