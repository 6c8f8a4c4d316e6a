"""Fit a law of one's own on two Dask workers, with a checkpoint.

    python examples/cluster.py [CHECKPOINT]

Given a folder, a second run finds its work done. Needs `pip install "jaxmort[cluster]"`.
"""

import sys
import tempfile

import jax.numpy as jnp
from distributed import Client, LocalCluster

import jaxmort as jm


def beard(x, a, b, k):
    return a * jnp.exp(b * x) / (1 + k * a * jnp.exp(b * x))


def main(checkpoint: str) -> None:
    data = jm.simulate(regions=20, years=30)
    law = jm.Law(
        beard, bounds={"a": (0, None), "k": (0, None)}, start={"a": 1e-5, "b": 0.1, "k": 1}
    )
    # Without these addresses, Dask opens its dashboard to the whole network.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        fits = jm.fit(data, law, ages=(60, 100), client=client, checkpoint=checkpoint)
    print(fits)


if __name__ == "__main__":  # each worker imports this file
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)
