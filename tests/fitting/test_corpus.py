"""The whole Human Mortality Database, against the lowest deviances known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def share_reached(table, law, shared):
    both = table.merge(pd.read_csv(shared / "data" / "best_known.csv.gz"))
    assert len(both) == 7456
    return np.mean(both["deviance"] <= both[law] + np.maximum(0.01, 1e-5 * both[law]))


@pytest.mark.parametrize(
    ("law", "share"),
    [("gompertz", 0.9999), ("makeham", 0.9999), ("kannisto", 0.9999), ("siler", 0.9995)],
)
def test_defaults_reach_the_optimum(hmd, shared, law, share):
    with pytest.warns(jm.FitWarning, match="10 no_data"):
        table = jm.fit(hmd, law, age_offset=0.5).table
    assert share_reached(table, law, shared) >= share


def test_the_main_job_from_the_command_line(shared, tmp_path, as_user):
    output = tmp_path / "fits.csv"
    command = [sys.executable, "-m", "jaxmort", "fit", shared / "data" / "hmd", "-o", output]
    run = subprocess.run(
        [*command, "--law", "heligman_pollard"], env=as_user, capture_output=True, text=True
    )
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (0, "", 1)
    table = pd.read_csv(output)
    assert len(table) == 7466
    empty = table[table["status"] == "no_data"]
    assert set(zip(empty["country"], empty["year"], strict=True)) == {
        ("BEL", year) for year in range(1914, 1919)
    }
    assert np.mean(table["status"] == "not_converged") <= 0.001
    assert share_reached(table, "heligman_pollard", shared) >= 0.998
