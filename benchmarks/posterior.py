"""Effective draws a second for 1,000 Makeham schedules, beside a warm loop of BlackJAX's NUTS.

python -m benchmarks.posterior

Both sample the same posterior, 4 chains of 1,000 draws a schedule, and a schedule counts the
effective draws of its worst parameter. The loop adapts each chain for 500 steps, from the fit.
"""

import time

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import jaxmort as jm
from benchmarks.support import machine

SCHEDULES, LOOPED, CHAINS, DRAWS = 1000, 8, 4, 1000
AGES = np.arange(30, 96)


def effective(draws: np.ndarray) -> float:
    """Of (schedules, chains, draws, parameters), by ranks."""
    from jaxmort.analysis.inference.posterior import mixing

    return mixing(draws, np.zeros(len(draws)))[1].min(axis=1).sum()


@jax.jit
def nuts(key, start, deaths, exposure):
    def log_density(z):
        log_a, b, c = z[0], z[1], jnp.exp(z[2])
        expected = exposure * (jnp.exp(log_a + b * (AGES + 0.5)) + c)
        prior = -((log_a / 10) ** 2) / 2 - (b / 100) ** 2 / 2 - c + z[2]
        return jnp.sum(deaths * jnp.log(expected) - expected) + prior

    def chain(key):
        warm, run = jax.random.split(key)
        (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(
            warm, start, 500
        )
        step = blackjax.nuts(log_density, **tuned).step

        def advance(state, key):
            state = step(key, state)[0]
            return state, state.position

        return jax.lax.scan(advance, state, jax.random.split(run, DRAWS))[1]

    return jax.lax.map(chain, jax.random.split(key, CHAINS))


def main() -> None:
    data = jm.simulate(SCHEDULES // 20, 10, person_years=2e5).query("30 <= age <= 95")
    fits = jm.fit(data, "makeham")
    fits.select(region=data["region"].unique()[:3].tolist()).sample(DRAWS, CHAINS)
    begun = time.perf_counter()
    draws = fits.sample(DRAWS, CHAINS)
    took = time.perf_counter() - begun
    ours = effective(draws[["a", "b", "c"]].to_numpy().reshape(-1, CHAINS, DRAWS, 3)) / took

    deaths, exposure = (
        data[name].to_numpy().reshape(SCHEDULES, -1) for name in ("deaths", "exposure")
    )
    table = fits.table
    starts = np.c_[np.log(table["a"]), table["b"], np.log(table["c"] + 1e-5)]
    with jax.enable_x64(True):
        rows = np.random.default_rng(0).choice(SCHEDULES, LOOPED, replace=False)
        jobs = [(jax.random.key(row), starts[row], deaths[row], exposure[row]) for row in rows]
        nuts(*jobs[0]).block_until_ready()
        begun = time.perf_counter()
        looped = np.array([nuts(*job) for job in jobs])
        loop_took = time.perf_counter() - begun
    theirs = effective(looped) / loop_took
    print(machine())
    print(f"jaxmort: {took:.1f} s, {ours:,.0f} effective draws a second")
    print(f"NUTS in a loop: {theirs:,.0f} a second; jaxmort gives {ours / theirs:.1f} times that")


if __name__ == "__main__":
    main()
