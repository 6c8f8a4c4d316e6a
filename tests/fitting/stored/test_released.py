"""What each release saved opens whole, and its calls give what they gave."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxmort as jm
from jaxmort.fitting.cluster import runners
from tests.fitting.stored.released import CHECKPOINTS, calls, faulty_calls, results

HERE = Path(__file__).parent
CALLS = {release: calls(release) for release in ("0.2.0", "0.3.0")}


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in CALLS for name in CALLS[r]])
def test_saved_fits_open_and_refit_as_released(release, name):
    (data, law, options), path = CALLS[release][name], HERE / release / f"{name}.parquet"
    loss = options.get("loss")
    loaded = jm.load(
        path, None if isinstance(law, str) else law, loss=loss if callable(loss) else None
    )
    stored = pd.read_parquet(path)
    stored = stored.drop(columns=stored.filter(like="jaxmort.").columns)
    assert_frame_equal(loaded.table[list(stored)], stored, check_dtype=False, rtol=1e-9)

    checked = [(loaded, 1e-6)]
    if name != "ragged_groups":  # whose knots were wrongly taken from both groups together
        refitted = jm.fit(data, law, age_offset=0.5 if release == "0.2.0" else None, **options)
        columns = list(stored.drop(columns="iterations"))
        # Those releases stopped a little short of the covariance of a pool.
        rtol = 1e-2 if "pool" in options else 1e-3
        assert_frame_equal(refitted.table[columns], stored[columns], check_dtype=False, rtol=rtol)
        checked.append((refitted, 2 * rtol))
    with np.load(HERE / release / "results.npz") as recorded:
        for fits, tolerance in checked:
            for part, values in results(fits).items():
                # Release 0.2.0 gave the open group another life expectancy, which moves e85.
                rtol = max(tolerance, 2e-4 * (part == "life_table" and release == "0.2.0"))
                np.testing.assert_allclose(
                    values, recorded[f"{name}.{part}"], rtol=rtol, err_msg=part
                )


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_checkpoints_resume_as_released(name, tmp_path, monkeypatch):
    data, law, options = CALLS["0.3.0"][name]
    if not isinstance(law, str) and jax.__version__ != "0.10.2":
        pytest.skip("own code is known by what JAX makes of it")
    folder = shutil.copytree(HERE / "0.3.0" / f"{name}.checkpoint", tmp_path / "copy")
    monkeypatch.delattr(runners, "fit_prepared")  # so that nothing can be fitted anew
    table = jm.fit(data, law, **options, checkpoint=folder).table
    stored = pd.read_parquet(HERE / "0.3.0" / f"{name}.parquet")[list(table)]
    assert_frame_equal(table, stored, check_dtype=False, rtol=1e-9)


def test_the_faults_of_a_release_do_not_come_back_with_its_files(tmp_path):
    def resumed(name):
        data, law, options = faulty_calls()[name]
        folder = shutil.copytree(HERE / "0.3.0" / f"{name}.checkpoint", tmp_path / name)
        return jm.fit(data, law, **options, checkpoint=folder)

    with pytest.warns(jm.FitWarning, match="overflowed"):
        loaded = jm.load(HERE / "0.3.0" / "overflow.parquet")
    for ask in loaded.effects, lambda: resumed("overflow"):
        with pytest.raises(jm.InputError, match="overflowed"):
            ask()
    assert set(jm.load(HERE / "0.3.0" / "zeros.parquet").table["status"]) == {"converged"}
    with pytest.warns(jm.FitWarning):
        assert set(resumed("zeros").table["status"]) == {"not_converged"}
