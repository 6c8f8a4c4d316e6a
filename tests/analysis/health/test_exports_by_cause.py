"""Causes in the layouts of their publishers, with invented numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm

pytestmark = pytest.mark.filterwarnings("always::jaxmort.DataWarning")


@pytest.fixture
def cells(by_cause, added):
    own = by_cause(areas=1).drop(columns="area")
    own = pd.concat([own, added(own).assign(cause="All causes")], ignore_index=True)
    last = (own["age"] + own["width"] - 1).clip(upper=99).astype(int).astype(str)
    own["label"] = own["age"].astype(str) + np.where(own["age"] == 85, "+", "-" + last)
    return own.assign(rate=1e5 * own["deaths"] / own["exposure"])


@pytest.fixture
def expected(cells):
    return jm.causes(cells.drop(columns=["label", "rate"]).assign(sex="female"))


def test_the_global_burden_of_disease(cells, expected, tmp_path):
    rows = cells.assign(age=(cells["label"] + " years").replace({"0-0 years": "<1 year"}))
    rows = rows.rename(columns={"deaths": "Number", "rate": "Rate"})
    rows = rows.melt(["age", "cause"], ["Number", "Rate"], "metric", "val").round(2)
    rows = rows.assign(measure="Deaths", location="X", sex="Female", year=2019, upper=1, lower=0)
    rows.to_csv(tmp_path / "gbd.csv", index=False)
    assert_allclose(jm.causes(jm.read(tmp_path / "gbd.csv"))["gain"], expected["gain"], rtol=1e-3)


def test_the_world_health_organization(cells, expected, tmp_path):
    for cause, own in cells.groupby("cause"):
        columns = {"Region Code": "EU", "Region Name": "Europe", "Country Code": "XYZ"}
        columns |= {"Country Name": "X", "Year": 2019, "Sex": "Female", "Age group code": "Age"}
        columns |= {"Age Group": "[" + own["label"].replace({"0-0": "0"}) + "]"}
        columns |= {"Number": own["deaths"], "Death rate per 100 000 population": own["rate"]}
        text = pd.DataFrame(columns).round(8).to_csv(index=False)
        (tmp_path / f"{cause}.csv").write_text(f"Cause: {cause}\n\n{text}")
    assert_allclose(jm.causes(jm.read(tmp_path))["gain"], expected["gain"], rtol=1e-6)


def test_cdc_wonder(cells, expected, tmp_path):
    own = cells.query("cause != 'All causes'")
    chapter = own["cause"].map({"cancer": "C00-D48", "heart": "I00-I99", "injury": "V01-Y89"})
    columns = {"Notes": "", "Gender": "Female", "Gender Code": "F"}
    columns |= {
        "Five-Year Age Groups": (own["label"] + " years").replace({"0-0 years": "< 1 year"})
    }
    columns |= {"Five-Year Age Groups Code": own["label"].replace({"0-0": "1"})}
    columns |= {"ICD Chapter": own["cause"], "ICD Chapter Code": chapter}
    columns["Deaths"] = own["deaths"].astype(object).mask(own["deaths"].between(1, 3), "Suppressed")
    columns |= {"Population": own["exposure"].round(), "Crude Rate": own["rate"].round(1)}
    pd.DataFrame(columns).to_csv(tmp_path / "wonder.txt", sep="\t", index=False)
    with pytest.warns(jm.DataWarning, match="suppressed"):
        found = jm.causes(jm.read(tmp_path / "wonder.txt"))
    assert found["status"].tolist()[:2] == ["understated", "understated"]
    assert_allclose(found["gain"], expected["gain"], atol=0.1)
