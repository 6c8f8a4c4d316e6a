"""What release 0.2.0 saved opens whole, and its calls give what they gave."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxmort as jm
from tests.fitting.stored.released import calls, results

FOLDER, CALLS = Path(__file__).parent / "0.2.0", calls()


@pytest.mark.parametrize("name", CALLS)
def test_saved_fits_open_and_refit_as_released(name):
    (data, law, options), path = CALLS[name], FOLDER / f"{name}.parquet"
    loss = options.get("loss")
    loaded = jm.load(
        path, None if isinstance(law, str) else law, loss=loss if callable(loss) else None
    )
    stored = pd.read_parquet(path)
    stored = stored.drop(columns=stored.filter(like="jaxmort.").columns)
    assert_frame_equal(loaded.table[list(stored)], stored, check_dtype=False, rtol=1e-9)

    refitted = jm.fit(data, law, age_offset=0.5, **options)
    columns = list(stored.drop(columns="iterations"))
    assert_frame_equal(refitted.table[columns], stored[columns], check_dtype=False, rtol=1e-3)
    with np.load(FOLDER / "results.npz") as recorded:
        for fits, tolerance in ((loaded, 1e-6), (refitted, 2e-3)):
            for part, values in results(fits).items():
                # The open group now takes the law's own life expectancy, which moves e85 a little.
                rtol = max(tolerance, 2e-4 * (part == "life_table"))
                np.testing.assert_allclose(
                    values, recorded[f"{name}.{part}"], rtol=rtol, err_msg=part
                )
