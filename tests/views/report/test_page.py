"""The report, used in a browser."""

import re
import warnings
from itertools import pairwise
from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

KEYS = ["region", "sex", "year"]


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
    recent = data.query("year > 2017 and region in @names").replace({"region": names})
    fits = jm.fit(recent.rename(columns={"sex": "@sex"}), "makeham")
    page = opened(fits)
    page.get_by_label("sex", exact=False).first.select_option(label="female")
    found = pd.read_csv(saved(page, "#save-table"), dtype={"region": str})
    assert sorted(found["region"]) == ["'=1+1"] * 3 + ["007"] * 3
    assert set(found["'@sex"]) == {"female"}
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


def test_counts_follow_the_filters(opened, fits):
    page = opened(fits)
    page.get_by_role("button", name="1 no deaths").click()
    assert [row[1:5] for row in table(page)] == [["South", "male", "2010", "no_data"]]
    page.click("#clear")
    for phrase, count in {"no deaths": 1, "cell at age 50": 1, "age 51": 0, "North": 24}.items():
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


def quietly_fitted(data, law="makeham", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.MortalityWarning)
        return jm.fit(data, law, **options)


@pytest.fixture(scope="module")
def countries():
    """Siler's law in towns too small for it, with further failures whose messages hold numbers."""
    names = ["GBR_NIR", "JPN", "New Jersey", "New York", "SWE", "Tōkyō", "UKR", "USA"]
    frame = jm.simulate(regions=8, years=3, person_years=2e3)
    frame["region"] = frame["region"].map({f"simulated {n + 1}": names[n] for n in range(8)})
    frame["region"] = frame["region"].astype(str)
    for place, year in enumerate(range(2018, 2021)):
        own = (frame["year"] == year) & (frame["sex"] == "male")
        frame.loc[own & (frame["region"] == "UKR") & (frame["age"] == 40 + place), "deaths"] = -year
        frame.loc[own & (frame["region"] == "JPN") & (frame["age"] > place), "exposure"] = np.nan
    return quietly_fitted(frame, "siler")


def test_a_closed_filter_keeps_only_where_the_keyboard_stops(opened, countries):
    page = opened(countries)
    keyboard, chosen = page.keyboard, page.locator(".chips button").all_inner_texts
    page.focus("#filters select")
    keyboard.type("USA")
    assert chosen() == ["USA ×"]
    assert {row[1] for row in table(page)} == {"USA"}
    keyboard.press("Enter")
    keyboard.type("New Y")
    assert chosen() == ["USA ×", "New York ×"]
    for key in ("End", "ArrowUp", "Home", "ArrowDown", "ArrowDown"):  # over USA, and over "all"
        keyboard.press(key)
    assert chosen() == ["USA ×", "JPN ×"]
    keyboard.press("Tab")
    keyboard.press("Shift+Tab")
    keyboard.type("SWE")
    assert chosen() == ["USA ×", "JPN ×", "SWE ×"]


def test_search_takes_half_typed_words_of_keys_statuses_and_messages(opened, countries):
    page, rows = opened(countries), countries.table
    region, status, says = rows["region"], rows["status"], rows["message"].str.contains
    wanted = {
        "SW": region == "SWE",
        "SWE JPN": region.isin(["SWE", "JPN"]),
        "swe, JP fem 2018 2020": region.isin(["SWE", "JPN"])
        & (rows["sex"] == "female")
        & (rows["year"] != 2019),
        "SWE upper bound": (region == "SWE") & says("upper bound"),
        "upper bou male": (rows["sex"] == "male") & says("upper bound"),
        "b1 upper c lower": says("b1 is on its upper") & says("c is on its lower"),
        "USA": region == "USA",  # and not "usable"
        "usable": says("usable"),
        "new york UKR": region.isin(["New York", "UKR"]),
        "new york new jersey": region.str.startswith("New"),
        "tokyo nir": region.isin(["Tōkyō", "GBR_NIR"]),
        "year 2019": rows["year"] == 2019,
        "invalid no_data": status.isin(["invalid", "no_data"]),
        "no data": status == "no_data",
    }
    for words, is_wanted in wanted.items():
        page.fill("#search", words)
        assert page.inner_text("#count").endswith(f" of {is_wanted.sum()}"), words
    for words in ("SWE nowhere", "c upper", "c is on its upper bound"):  # c has no upper bound
        page.fill("#search", words)
        assert table(page) == [], words


def test_reasons_are_whole_in_sight_and_led_by_failures(opened, countries):
    page, says = opened(countries), countries.table["message"].str.contains
    buttons = page.locator("#reason-list button")
    assert buttons.all_inner_texts()[0].startswith("3 impossible cell at age …: deaths = …")
    assert buttons.all_inner_texts()[1] == "3 … usable ages for 5 parameters"
    assert f"{says('b1 is on its upper').sum()} b1 is on its upper bound, 20" in (
        buttons.all_inner_texts()
    )
    for width, height, button in ((1366, 650, buttons.last), (390, 700, buttons.first)):
        page.set_viewport_size({"width": width, "height": height})
        page.reload()
        assert edges(button)[0]["bottom"] < height
    buttons.nth(1).click()
    assert [row[1:3] for row in table(page)] == [["JPN", "male"]] * 3


def test_no_reason_is_left_out(opened, fits, monkeypatch):
    causes = [f"cause {letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWX"]
    monkeypatch.setitem(vars(fits._state), "table", fits.table.assign(message=causes * 3))
    found = opened(fits).locator("#reason-list button").all_inner_texts()
    assert sorted(found) == [f"3 {cause}" for cause in causes]


def test_the_saved_table_is_the_whole_table_of_fits(opened, fits, data):
    tied = quietly_fitted(data.query("year > 2018"), "gompertz", shared={"b": "sex"})
    for own in (fits, tied):
        path = saved(opened(own), "#save-table")
        found = pd.read_csv(path, engine="pyarrow")
        found["message"] = [text if isinstance(text, str) else "" for text in found["message"]]
        assert list(found) == [*own.table, "e30", "e30_se", "misfit_percent"]
        found, expected = (
            frame[list(own.table)].astype({"region": str, "sex": str}).set_index(KEYS).sort_index()
            for frame in (found, own.table)
        )
        for name in expected:
            np.testing.assert_array_equal(found[name].tolist(), expected[name].tolist(), name)


@pytest.mark.parametrize(
    "options",
    [
        {"shared": {"b": "year"}},
        {"pool": "year"},
        {"smooth": "year"},
        {"pool": "year", "target": "probability"},
    ],
)
def test_the_remedy_for_dispersion_works_for_that_fit(opened, data, options):
    heaped = data.query("region == 'North' and sex == 'male' and year > 2016").copy()
    heaped.loc[heaped["age"] % 10 == 0, "deaths"] *= 2
    before = jm.fit(heaped, "gompertz", **options)
    advice = dict(re.findall(r'(\w+)="(\w+)"', opened(before).inner_text("#dispersion-warning")))
    assert advice == {"errors": "scaled"}
    after = jm.fit(heaped, "gompertz", **options | advice)
    assert (after.table["b_se"] > 1.2 * before.table["b_se"]).all()
    assert opened(after).is_hidden("#dispersion-warning")


def edges(locator):
    return locator.evaluate_all("nodes => nodes.map((n) => n.getBoundingClientRect().toJSON())")


@pytest.mark.parametrize("width", [1366, 390])
def test_long_names_cover_no_line_and_can_be_read_in_full(opened, data, width):
    names = {
        own: f"{own}ern " + "highlands and islands, " * 5 + "rural" for own in ("North", "South")
    }
    recent = data.query("year > 2016 and region in @names").replace({"region": names})
    page = opened(jm.fit(recent, "makeham"))
    page.set_viewport_size({"width": width, "height": 800})
    page.reload()
    page.select_option("#filters select", label=names["North"])
    page.select_option("#filters select", label=names["South"])
    labels = sorted(edges(page.locator("#trend .line-label")), key=lambda box: box["top"])
    (frame,) = edges(page.locator("#trend > svg"))
    latest = max(box["right"] for box in edges(page.locator("#trend .series")))
    assert len(labels) == 4
    assert all(latest < box["left"] and box["right"] <= frame["right"] for box in labels)
    assert all(above["bottom"] <= below["top"] + 1 for above, below in pairwise(labels))
    assert f"{names['North']}, male" in page.locator("#trend title").all_text_contents()
    assert page.locator("#schedules td").nth(1).get_attribute("title") in names.values()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    picture = ElementTree.parse(saved(page, "[data-chart=trend]")).getroot()
    assert int(picture.get("width")) > 4 * len(names["North"])


def test_dots_without_time_are_named_in_order(opened, fits, data):
    def names():
        return page.locator("#trend .dot-label").evaluate_all(
            "nodes => nodes.map((node) => node.lastChild.textContent)"
        )

    latest = fits.select(year=2020)
    ranked = latest.estimate("e30").sort_values("value", ascending=False)
    expected = [f"{row.region}, {row.sex}" for row in ranked.itertuples()]
    page = opened(latest)
    assert names() == expected
    page.locator("#trend .dot-label").nth(2).click()
    wait_for_detail(page, f"{expected[2]}, 2020")
    page = opened(fits)
    page.fill("#search", "2020")
    assert names() == expected

    twice = pd.concat([data.assign(copy=copy) for copy in "AB"]).rename(columns={"year": "band"})
    page = opened(quietly_fitted(twice))
    assert "24 of 140 are named" in page.inner_text("#trend-legend")
    assert len(set(names())) == 24


def test_covariates_show_their_effects_for_the_groups_in_view(opened, fits, data, tmp_path):
    assert opened(fits).is_hidden("#effects")
    recent = data.query("year > 2017 and region in ['North', 'South']")
    fits = jm.fit(recent, "gompertz", covariates={"a": "sex + I(year - 2019)"})
    page, effects = opened(fits), fits.effects()
    assert len(table(page, "effect-table")) == len(effects) == 8
    page.select_option("#filters select", label="South")
    rows, south = table(page, "effect-table"), effects.query("region == 'South'")
    assert [row[:3] for row in rows][1] == ["South", "ln a", "sex[T.male]"]
    for row, own in zip(rows, south.itertuples(), strict=True):
        found = map(number, [row[3], row[5], *row[6].split(" to ")])
        assert list(found) == pytest.approx([own.estimate, own.se, own.lower, own.upper], rel=5e-3)
    assert number(rows[1][4]) == pytest.approx(np.exp(south["estimate"].iloc[1]), rel=1e-3)
    found = pd.read_csv(saved(page, "#save-effects"), engine="pyarrow")
    assert found.to_dict("list") == effects.to_dict("list")

    fits.select(sex="male").save(tmp_path / "part.parquet")
    page = opened(jm.load(tmp_path / "part.parquet"))
    assert "without the rest of their group" in page.inner_text("#effects")


def test_of_very_many_effects_those_of_the_chosen_fit_are_shown(opened):
    data = jm.simulate(regions=70, years=1).query("30 <= age <= 95")
    page = opened(jm.fit(data, "gompertz", covariates={"a": "sex"}))
    page.locator("#schedules tbody tr").nth(5).click()
    assert [row[0] for row in table(page, "effect-table")] == [table(page)[5][1]] * 3
    assert "one of 70" in page.inner_text("#effects-note")
