"""The report, used in a browser."""

from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def table(page, name="schedules"):
    return [row.split("\t") for row in page.locator(f"#{name} tbody tr").all_inner_texts()]


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


def wait_for_detail(page, name):
    page.locator("#detail-title").get_by_text(name, exact=True).wait_for()


def test_it_opens_on_the_counts_and_the_worst_fits(opened, fits, awkward):
    page = opened(fits)
    for status, count in fits.table["status"].value_counts().items():
        assert page.inner_text(f"#statuses .{status} strong") == str(count)
    rows = table(page)
    assert rows[0][:5] == ["1", "South", "male", "2011", "invalid"]
    assert rows[1][:5] == ["2", "South", "male", "2010", "no_data"]
    assert rows[2][:4] == ["3", "South", "male", "2019"]
    assert page.inner_text("#detail-title") == "South, male, 2019"
    assert "ages\n30 to 95\nloss\npoisson" in page.inner_text("#settings")
    assert f"jaxmort\n{jm.__version__}" in page.inner_text("#versions")
    assert f"jax\n{jax.__version__}" in page.inner_text("#versions")

    page.click("#schedules tbody tr")
    wait_for_detail(page, "South, male, 2011")
    assert "impossible cell at age 50" in page.inner_text("#detail-message")
    assert "No fit" in page.text_content("#curve")

    page.select_option("#filters select", label=awkward)
    assert {row[1] for row in table(page)} == {awkward}
    page.locator("#detail-title").get_by_text(awkward).wait_for()
    assert page.locator("b").count() == 0


def test_the_table_sorts_filters_and_pages(opened, fits):
    page = opened(fits)
    heading = page.get_by_role("button", name="deviance")
    for expected in (fits.table["deviance"].nlargest(20), fits.table["deviance"].nsmallest(20)):
        heading.click()
        assert [number(row[8]) for row in table(page)] == pytest.approx(list(expected), rel=1e-3)
    for _ in range(3):
        page.click("#next")
    assert page.inner_text("#count") == "61–72 of 72"
    assert [row[8] for row in table(page)[-2:]] == ["–", "–"]

    page.fill("#search", "male north")
    assert {tuple(row[1:3]) for row in table(page)} == {("North", "male")}
    page.fill("#filters [type=number]", "2018")
    assert sorted(row[3] for row in table(page)) == ["2018", "2019", "2020"]
    page.fill("#search", "west")
    assert page.inner_text("#count") == "No schedule passes the filters"
    page.click("#clear")
    assert page.inner_text("#count") == "1–20 of 72"


def test_a_click_shows_that_schedules_numbers(opened, fits, data):
    page, keys = opened(fits), {"region": "South", "sex": "male", "year": 2020}  # the last row
    page.fill("#search", "south male 2020")
    page.click("#schedules tbody tr")
    wait_for_detail(page, "South, male, 2020")
    chosen = fits.select(**keys)
    estimates = {name: cells for name, *cells in table(page, "estimates")}
    for name in "abc":
        expected = chosen.table[[name, f"{name}_se"]].iloc[0].tolist()
        assert list(map(number, estimates[name])) == pytest.approx(expected, rel=5e-3)
    tests = {name: cells for name, *cells in table(page, "tests")}
    assert number(tests["χ²"][0]) == pytest.approx(chosen.diagnostics()["chi2"][0], rel=1e-3)

    page.hover("#curve svg")
    tip = {k: number(v) for k, v in map(str.split, page.inner_text("#tip").splitlines())}
    cell = data.set_index([*keys, "age"]).loc[(*keys.values(), tip["Age"])]
    a, b, c = chosen.table[["a", "b", "c"]].iloc[0]
    rate = a * np.exp(b * (tip["Age"] + 0.5)) + c
    deaths, expected = cell["deaths"], rate * cell["exposure"]
    deviance = 2 * (deaths * np.log(deaths / expected) - deaths + expected)
    assert tip["observed"] == pytest.approx(deaths / cell["exposure"], rel=6e-3)
    assert tip["fitted"] == pytest.approx(rate, rel=6e-3)
    assert tip["residual"] == pytest.approx(np.sign(deaths - expected) * deviance**0.5, rel=6e-3)

    page.click("#map svg", position={"x": 75, "y": 100})
    wait_for_detail(page, "South, male, 2009")
    page.click("#clear")
    page.locator("#trend").scroll_into_view_if_needed()
    ring = page.locator("#trend circle").bounding_box()
    page.mouse.move(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
    assert page.inner_text("#tip").startswith("South, male, 2009\ne30 ")


def test_one_schedule_without_keys_and_a_batch_of_failures(opened, fits, data):
    page = opened(jm.fit(data[["age", "deaths", "exposure"]].head(66), "makeham"))
    assert page.inner_text("#summary").startswith("1 schedule ·")
    assert (
        page.get_attribute("#curve .observed", "d").count("M") == (data.head(66).deaths > 0).sum()
    )
    assert page.is_hidden("#trends")
    page = opened(fits.select(region="South", sex="male", year=[2010, 2011]))
    assert "No values" in page.text_content("#trend")


def saved(page, selector):
    with page.expect_download() as waiting:
        page.click(selector)
    return waiting.value.path()


def test_the_filtered_table_and_the_charts_can_be_taken_away(opened, data):
    names = {"North": "007", "South": "=1+1"}
    fits = jm.fit(
        data.query("year > 2017 and region in @names").replace({"region": names}), "makeham"
    )
    page = opened(fits)
    page.get_by_label("sex", exact=False).first.select_option(label="female")
    path = saved(page, "#save-table")
    found = pd.read_csv(path, dtype={"region": str}).sort_values(["region", "year"])
    assert found["region"].unique().tolist() == ["'=1+1", "007"]
    assert found["b"].tail(3).tolist() == pytest.approx(
        fits.select(region="007", sex="female").table["b"].tolist(), rel=1e-5
    )
    for chart in ("trend", "curve", "residuals", "map"):
        picture = ElementTree.parse(saved(page, f"[data-chart={chart}]")).getroot()
        assert picture.tag == "{http://www.w3.org/2000/svg}svg"
        assert ("=1+1, female" if chart == "trend" else "Age (years)") in picture.itertext()


def test_two_regions_are_compared_and_a_reload_restores_the_view(opened, fits):
    page = opened(fits)
    for region in ("North", "South"):
        page.select_option("#filters select", label=region)
    page.fill("#search", "male")
    page.get_by_role("button", name="deviance").click()
    page.click("#next")
    page.click("#schedules tbody tr")
    rows = table(page)
    wait_for_detail(page, name := ", ".join(rows[0][1:4]))
    page.reload()
    wait_for_detail(page, name)
    assert (table(page), page.inner_text("#count")) == (rows, "21–24 of 24")
    assert sorted(page.locator("#trend .line-label").all_text_contents()) == [
        "North, male",
        "South, male",
    ]
    assert page.locator("#trend .series").count() == 3  # the South's failed years break its line
    assert page.locator("#trend .interval").count() == 3
    page.get_by_role("button", name="Remove North").click()
    assert page.inner_text("#count") == "1–12 of 12"


def test_counts_follow_the_filters_and_search_takes_whole_phrases(opened, fits):
    page = opened(fits)
    page.get_by_role("button", name="1 no deaths").click()
    assert [row[1:5] for row in table(page)] == [["South", "male", "2010", "no_data"]]
    page.click("#clear")
    for phrase, count in {
        "no deaths": 1,
        "cell at age 50": 1,
        "age 50 cell": 0,
        "Nor": 0,
        "North": 24,
    }.items():
        page.fill("#search", phrase)
        assert sum(map(int, page.locator("#statuses strong").all_inner_texts())) == count
        assert page.is_visible("#fit") == (count > 0)


def test_overdispersion_is_warned_of_and_an_unused_offset_is_not_shown(opened, data):
    heaped = data.query("region == 'South' and sex == 'male' and year == 2019")
    page = opened(jm.fit(heaped, "makeham", age_offset=0.5))
    assert "too small" in page.inner_text("#dispersion-warning")
    assert "age_offset" in page.inner_text("#settings")
    page = opened(jm.fit(heaped, "lgm(0,2)", age_offset=0.5, errors="scaled"))
    assert page.is_hidden("#dispersion-warning")
    assert "age_offset" not in page.inner_text("#settings")


def test_a_small_window_keeps_keys_focus_and_the_fit_in_sight(opened, fits):
    page = opened(fits)
    page.set_viewport_size({"width": 1366, "height": 650})
    page.click("#schedules tbody tr")
    for _ in range(25):
        page.keyboard.press("ArrowDown")
        box = page.locator("#schedules tr:focus").bounding_box()
        assert 0 <= box["y"] <= 650 - box["height"]
    panel = page.locator("#detail").bounding_box()
    assert 0 <= panel["y"] <= 650 - panel["height"]
    page.evaluate("document.querySelector('.scroll').scrollLeft = 2000")
    assert page.evaluate("document.querySelector('.scroll').scrollLeft") > 0
    assert (
        page.locator("#schedules td").nth(1).bounding_box()["x"]
        > page.locator(".scroll").bounding_box()["x"]
    )


def test_grouped_bare_rates_without_time(opened, data):
    recent = data.query("year == 2020 and age < 95")
    groups = recent.groupby(["region", "sex", recent["age"] // 5 * 5])[["deaths", "exposure"]].sum()
    page = opened(
        jm.fit((groups["deaths"] / groups["exposure"]).rename("rate").reset_index(), "gompertz")
    )
    assert page.inner_text("#trend-title") == "Across schedules"
    assert page.locator("#trend .interval").count() > 0
    page.hover("#curve svg")
    assert " to under " in page.inner_text("#tip")
    assert page.is_hidden("#series")
