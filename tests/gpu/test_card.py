"""The check notices each kind of fault, and sees the blocks of a large job."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compute_on import compute_on

import jaxmort as jm
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program

SQUARE = np.eye(3, dtype=np.float32)


def printing(_, x):
    jax.debug.print("{}", x)
    return x


def asking_numpy(_, x):
    return jax.pure_callback(np.sin, x, x)


def offloading(_, x):
    return compute_on("device_host")(jax.jit(jnp.sin))(x)


@pytest.mark.parametrize("function", [printing, asking_numpy, offloading])
def test_a_call_to_the_host_is_noticed(card, function):
    with card.not_running():
        Program(function)(None, SQUARE)
    with pytest.raises(AssertionError, match="calls back to the host"):
        card.check()


def test_a_program_for_cpus_only_is_noticed(card):
    Program(lambda _, x: jax.scipy.linalg.schur(x))(None, SQUARE)
    with pytest.raises(AssertionError, match=r"does not compile.*schur"):
        card.check()


def test_too_much_memory_is_noticed(card):
    """A lane has 2 MiB for 32 rows in each of two blocks, which is 4,096 numbers a row."""

    def spread(numbers, _, row):
        return row * jnp.arange(numbers)

    with card.not_running():
        map_schedules(spread, 3500, None, np.ones(2))
        card.check()
        map_schedules(spread, 4200, None, np.ones(2))
    with pytest.raises(AssertionError, match=r"spread needs \d+ MiB of memory, and 8192 are"):
        card.check()


def test_working_memory_counts(card):
    def median(_, __, row):
        return jnp.median(jnp.sin(row * jnp.arange(200_000)))

    with card.not_running():
        map_schedules(median, None, None, np.ones(2))
    with pytest.raises(AssertionError, match=r"median needs \d+ MiB"):
        card.check()


def test_a_case_without_programs_fails(card):
    with pytest.raises(AssertionError, match="No program"):
        card.check()


def test_a_small_fit_is_compiled_as_a_large_one(card):
    jm.fit(jm.simulate(regions=1, years=1), "gompertz")
    rows = {a.shape[0] for each in card.programs for a in jax.tree.leaves(each.results) if a.shape}
    assert max(rows) == 4096 * 32
    assert Tuning.FULL in {key[-1] for key in card._called}
