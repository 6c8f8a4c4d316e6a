"""A small network that maps covariates to Gompertz's parameters, trained on the likelihood.

python examples/network.py

The areas are simulated, and their mortality rises with deprivation, more steeply at the top.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmort as jm

law, ages, random = jm.get_law("gompertz"), np.arange(50, 96), np.random.default_rng(0)
covariates = random.normal(size=(300, 2))  # deprivation and altitude
level = 0.03 * np.exp(0.4 * np.maximum(covariates[:, 0], 0) + 0.1 * covariates[:, 1])
truth = level[:, None] * np.exp(0.1 * (ages + 0.5 - 75))
exposure = np.full(truth.shape, 50.0)
deaths = random.poisson(truth * exposure)


def parameters(weights, covariates):
    level, slope = (jnp.tanh(covariates @ weights["in"] + weights["bias"]) @ weights["out"]).T
    b = 0.09 + 0.01 * slope
    # The network gives the level at age 75, which hardly depends on the slope.
    return law.constrain({"a": level - 3.5 - 75 * b, "b": b})


def loss(weights):
    return -jm.log_likelihood(law, parameters(weights, covariates), ages, deaths, exposure).mean()


optimiser = optax.adam(0.02)


@jax.jit
def step(weights, state):
    updates, state = optimiser.update(jax.grad(loss)(weights), state)
    return optax.apply_updates(weights, updates), state


shapes = {"in": (2, 8), "bias": (8,), "out": (8, 2)}
weights = {name: jnp.asarray(0.3 * random.normal(size=shape)) for name, shape in shapes.items()}
state = optimiser.init(weights)
for _ in range(400):
    weights, state = step(weights, state)

errors = {}
for name, params in {
    "each area alone": jm.solve(law, ages, deaths, exposure).params,
    "the network": parameters(weights, covariates),
}.items():
    errors[name] = np.abs(np.log(jm.rates(law, params, ages) / truth)).mean()
    print(f"Mean error of the rates, {name}: {errors[name]:.1%}")
