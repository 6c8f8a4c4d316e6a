import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import jaxmort as jm


@pytest.fixture(scope="module")
def fits():
    data = jm.simulate(2, 2)
    data = data.assign(year=data["year"].astype(object).replace(2019, "2019+"))
    data["region"] = data["region"].map({"simulated 1": "007", "simulated 2": "=1+1"})
    data["sex"] = data["sex"].astype("category")
    data.loc[50, "deaths"] = -1
    with pytest.warns(jm.FitWarning, match="1 invalid"):
        return jm.fit(data, "makeham", bounds={"b": (0, np.inf)})


@pytest.fixture
def path(fits, tmp_path):
    fits.save(tmp_path / "fits.parquet")
    return tmp_path / "fits.parquet"


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_loaded_fits_behave_as_before(fits, path):
    loaded = jm.load(path)
    assert_frame_equal(loaded.table, fits.table, check_exact=True)
    assert_frame_equal(loaded.predict(level=0.9), fits.predict(level=0.9))
    assert_frame_equal(loaded.estimate("e65"), fits.estimate("e65"))
    assert_frame_equal(loaded.diagnostics(), fits.diagnostics())
    assert_frame_equal(loaded.sensitivity("e65", "deaths"), fits.sensitivity("e65", "deaths"))
    assert pd.read_parquet(path)["b"].equals(fits.table["b"])


def test_a_users_law_is_handed_in_again(tmp_path):
    def law(shift):
        return jm.Law(lambda x, a, b: jnp.exp(a + b * (x - shift)), start={"a": -4, "b": 0.1})

    data = jm.simulate(1, 1).head(111)[["age", "deaths", "exposure"]]
    fits, path = jm.fit(data, law(70), ages=(30, 95)), tmp_path / "own.parquet"
    fits.save(path)
    assert_frame_equal(jm.load(path, law(70)).table, fits.table)
    with pytest.raises(jm.InputError, match="your own law"):
        jm.load(path)
    with pytest.raises(jm.InputError, match="not the one that was fitted"):
        jm.load(path, law(60))


def test_a_newer_format_is_refused(path):
    table = pq.read_table(path)
    header = json.loads(table.schema.metadata[b"jaxmort"]) | {"format": 99}
    pq.write_table(table.replace_schema_metadata({"jaxmort": json.dumps(header)}), path)
    with pytest.raises(jm.InputError, match=r"format 99.*upgrade"):
        jm.load(path)


def test_other_files_are_refused(fits, tmp_path):
    fits.table[["a", "b"]].to_parquet(tmp_path / "table.parquet")
    with pytest.raises(jm.InputError, match="no saved fits"):
        jm.load(tmp_path / "table.parquet")
    with pytest.raises(jm.InputError, match="no file"):
        jm.load(tmp_path / "absent.parquet")


def test_damage_is_refused_or_harmless(fits, path):
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert_frame_equal(jm.load(path).table, fits.table)
        except jm.InputError:
            refused += 1
    assert refused > 10
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(jm.InputError, match="damaged"):
        jm.load(path)


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("format*.parquet")), ids=str)
def test_files_of_released_formats_open_whole(path):
    """Each file holds fits to simulated data, and shows the table as its release reported it.
    They are never made again."""
    loaded, stored = jm.load(path), pd.read_parquet(path)
    stored = stored.drop(columns=stored.filter(like="jaxmort.").columns)
    assert_frame_equal(loaded.table[list(stored)], stored, check_dtype=False, rtol=1e-9)
    rates = jm.rates(loaded.law, {name: stored[name] for name in loaded.law.parameters}, [40, 80])
    np.testing.assert_allclose(loaded.predict([40, 80])["rate"], rates.ravel(), rtol=1e-7)


@pytest.mark.parametrize(
    "key",
    [
        pd.cut([1, 5], [0, 2, 6]),
        pd.Categorical(pd.period_range("2000", periods=2, freq="Y")),
        pd.Categorical([1925, "1925+"]),
        pd.Series([(1, 2), (3, 4)]),
        pd.array(["a", "b"], pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
    ],
    ids=["intervals", "periods", "mixed", "tuples", "dictionary"],
)
@pytest.mark.parametrize("name", [0, ("place", "code")], ids=str)
def test_keys_of_any_type_come_back(key, name, tmp_path):
    one = jm.simulate(1, 1).head(111)[["age", "deaths", "exposure"]]
    data = pd.concat([one, one], ignore_index=True)
    data[name] = pd.Series(key).repeat(111).array
    jm.fit(data, "makeham").save(tmp_path / "fits.parquet")
    assert jm.load(tmp_path / "fits.parquet").table[name].tolist() == list(key)


def test_a_dictionary_key_leaves_other_keys_exact(tmp_path):
    place = pd.array(["a"] * 222, pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())))
    code = pd.array([2**53 + 1, None], "Int64")  # a float would round it
    data = jm.simulate(1, 1)[["age", "deaths", "exposure"]]
    jm.fit(data.assign(place=place, code=code.repeat(111)), "makeham").save(tmp_path / "f.parquet")
    pd.testing.assert_extension_array_equal(
        jm.load(tmp_path / "f.parquet").table["code"].array, code
    )
