"""Fit on a SLURM cluster: one GPU a worker, TLS on, and a checkpoint against pre-emption.

    python examples/slurm.py DATA --queue gpu --interface ib0 --jobs 8 -o fits.parquet

Run it where `sbatch` works, from an environment that the compute nodes see too, with
`pip install "jaxmort[cluster,cuda]"`. `--print` shows a worker's job script and submits nothing.
"""

import argparse
import os
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client

import jaxmort as jm


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("data", nargs="*", help="files or folders; default: simulated data")
    add("--law", default="makeham")
    add("--interface", required=True, help="the cluster's private network, such as ib0")
    add("--queue", help="the partition")
    add("--account")
    add("--jobs", type=int, default=4, help="workers, each a SLURM job")
    add("--cores", type=int, default=2, help="of each worker")
    add("--memory", default="16GB", help="of each worker")
    add("--walltime", default="02:00:00")
    add("--cpu", action="store_true", help="ask for no GPU")
    add("--folder", type=Path, default=Path("jaxmort-run"), help="one that all nodes see")
    add("--print", action="store_true", help="show the job script, and stop")
    add("-o", "--output", default="fits.parquet")
    return parser.parse_args()


@contextmanager
def slurm_cluster(options: argparse.Namespace, folder: Path) -> Iterator[SLURMCluster]:
    # Whoever can read the keys, or write to the cache, can run code as you.
    keys, cache = folder / "keys", folder / "compiled"
    for private in keys, cache:
        private.mkdir(mode=0o700, exist_ok=True)
    with (
        # A pre-empted worker is no fault of the part that it was fitting.
        dask.config.set({"distributed.scheduler.allowed-failures": 100}),
        SLURMCluster(
            queue=options.queue,
            account=options.account,
            cores=options.cores,
            processes=1,
            memory=options.memory,
            walltime=options.walltime,
            job_extra_directives=["--no-requeue", *([] if options.cpu else ["--gres=gpu:1"])],
            job_script_prologue=[
                f"export JAX_PLATFORMS={'cpu' if options.cpu else 'cuda,cpu'}",
                f"export XDG_CACHE_HOME={shlex.quote(str(cache))}",
            ],
            log_directory=str(folder / "logs"),
            interface=options.interface,
            security=True,  # TLS, with keys made for this run
            shared_temp_directory=str(keys),
            # TLS does not cover the dashboards.
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster,
    ):
        yield cluster


def main() -> None:
    options = parse()
    os.environ["JAX_PLATFORMS"] = "cpu"  # this process only coordinates
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # cancel the jobs, as Ctrl-C does
    folder = options.folder.resolve()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with slurm_cluster(options, folder) as cluster:
        if options.print:
            print(cluster.job_script())
            return
        data = jm.read(*options.data) if options.data else jm.simulate(regions=50, years=50)
        # Unlike scale, adapt submits a new job for each that is lost.
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        # JAX falls back on the CPU in silence. Naming the device makes a missing card an error.
        devices = "cpu" if options.cpu else "gpu"
        with Client(cluster) as client:
            fits = jm.fit(
                data, options.law, client=client, devices=devices, checkpoint=folder / "checkpoint"
            )
    fits.save(options.output)
    print(fits)


if __name__ == "__main__":
    main()
