"""Invented numbers as WHO, IHME and HMD's weekly series export them."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

INF = np.inf
#: An age group's code, deaths and exposure.
GBD = {
    "0-6 days": (2, 30, 200),
    "7-27 days": (3, 10, 600),
    "1-5 months": (388, 6, 4200),
    "6-11 months": (389, 4, 5000),
    "<1 year": (28, 50, 10_000),
    "12-23 months": (238, 3, 10_000),
    "2-4 years": (34, 6, 30_000),
    "<5 years": (1, 59, 50_000),
    "5-14 years": (23, 20, 100_000),
    "15-49 years": (24, 400, 340_000),
    "50-69 years": (25, 1500, 160_000),
    "70+ years": (26, 6000, 90_000),
    "80+ years": (21, 4000, 30_000),
    "All ages": (22, 7979, 740_000),
    "Age-standardized": (27, 600, 100_000),
}
WHO_HEADER = (
    "Country Name: Exampleland\nExport date: 1/1/2033\n\nIndicator Code,Indicator Name,Year,Sex,"
    "Age group code,Age Group,Number,Percentage of cause-specific deaths out of total deaths,"
    "Death rate per 100 000 population\n"
)


def gbd(ages=GBD, metrics=("Number", "Percent", "Rate"), measure="Deaths"):
    rows = []
    for age in ages:
        code, deaths, exposure = GBD[age]
        values = {"Number": deaths, "Percent": 1, "Rate": deaths / exposure * 1e5}
        labels = [1 if measure == "Deaths" else 2, measure, 9, "Exampleland", 2, "Female"]
        for number, (metric, value) in enumerate(values.items(), 1):
            row = [*labels, code, age, 294, "All causes", number, metric, 2030, value, 9e9, 0]
            rows += [row] * (metric in metrics)
    names = ("measure", "location", "sex", "age", "cause", "metric")
    columns = [f"{name}_{kind}" for name in names for kind in ("id", "name")]
    return pd.DataFrame(rows, columns=[*columns, "year", "val", "upper", "lower"])


def csv(frame):
    return frame.to_csv(index=False)


def without(frame, ending):
    return frame.drop(columns=[name for name in frame if name.endswith(ending)])


def who(cause, deaths, exposures=(1000, 4000, 10_000, 30_000)):
    cells = zip(("0", "1-4", "5-14", "15+"), deaths, exposures, strict=True)
    return "".join(f"C,{cause},2030,Male,Age,[{a}],{d},1,{d / e * 1e5},\n" for a, d, e in cells)


@pytest.mark.parametrize("name", ["who_mortality.csv", "gbd.csv"])
def test_one_schedule_with_its_life_expectancy(layouts, name):
    table = jm.life_table(jm.read(layouts / name))
    assert table.query("age == 0")["ex"].tolist() == approx([82.04], abs=0.005)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: without(frame, "_name"),
        lambda frame: without(frame, "_id").rename(columns=lambda n: n.removesuffix("_name")),
        lambda frame: without(frame, "_name").rename(columns=lambda n: n.removesuffix("_id")),
        lambda frame: frame.assign(age_name="Alter", metric_name="Anzahl", sex_name="Weiblich"),
        lambda frame: frame[frame["age_name"] != "<1 year"].sample(frac=1, random_state=1),
    ],
    ids=["both", "codes", "names", "codes under plain headings", "translated", "no whole year"],
)
def test_gbd_keeps_the_finest_whole_years(read_text, form):
    data = read_text(csv(form(gbd())))
    assert list(data.columns[:4]) == ["location", "sex", "cause", "year"]
    assert data["age"].tolist() == [0, 1, 2, 5, 15, 50, 70]
    assert data["width"].tolist() == [1, 1, 3, 10, 35, 20, INF]
    assert data["deaths"].tolist() == [50, 3, 6, 20, 400, 1500, 6000]
    assert data["exposure"].tolist() == approx([1e4, 1e4, 3e4, 1e5, 34e4, 16e4, 9e4])
    assert (data["rate"][0], set(data["sex"])) == (approx(0.005), {"female"})


def test_gbd_rates_alone_keep_the_parts_of_the_first_year(read_text):
    data = read_text(csv(gbd([age for age in GBD if age != "<1 year"], ["Rate"])))
    hazard = 7 / 365 * 30 / 200 + 21 / 365 / 60 + (0.5 - 28 / 365) * 6 / 4200 + 0.5 * 4 / 5000
    assert jm.life_table(data).set_index("age")["lx"][1] == approx(1e5 * np.exp(-hazard))


def test_gbd_other_measures_causes_and_namesakes(read_text):
    rare = gbd().assign(cause_id=7, cause_name="Rare", val=0)
    frame = pd.concat([gbd(), rare, gbd(measure="DALYs")])
    with pytest.warns(jm.DataWarning, match="left out: 'DALYs, Number'"):
        data = read_text(csv(pd.concat([frame, frame.assign(location_id=10)])))
    assert data.groupby(["location_id", "cause"]).size().tolist() == [7] * 4
    assert data.query("cause == 'Rare' and age == 70")["exposure"].tolist() == approx([9e4] * 2)


def test_gbd_in_a_workbook_or_parquet(workbook, tmp_path):
    frame = gbd()
    frame.to_parquet(tmp_path / "gbd.parquet")
    sheet = [list(frame), *frame.to_numpy().tolist(), ["Cite as: a study, 2033."]]
    for path in tmp_path / "gbd.parquet", workbook({"data": sheet}):
        assert jm.read(path)["deaths"].sum() == 7979


def test_gbd_options_cannot_turn_counts_into_rates(read_text):
    columns = {"val": "rate", "age_name": "age", "location_name": "country", "cause_name": None}
    data = read_text(csv(gbd()), columns=columns, per=100_000)
    assert (list(data.columns[:3]), data["rate"][0]) == (["country", "sex", "year"], 0.005)
    for options in {"columns": {"val": "rate"}}, {"measure": "rate"}:
        with pytest.raises(jm.InputError, match="Leave"):
            read_text(csv(gbd(metrics=["Number"])), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(gbd(metrics=["Percent"])), "'Deaths, Percent'.*Number and Rate"),
        (csv(gbd(["All ages", "Age-standardized"])), "Export age groups"),
        (csv(gbd(["<1 year", "2-4 years"]))[:-45], "Row 7 has fewer cells"),
    ],
    ids=["shares", "no ages", "cut short"],
)
def test_gbd_refusals(read_text, text, message):
    with pytest.raises(jm.InputError, match=message):
        read_text(text)


def test_groups_that_overlap_in_part_are_reported(read_text):
    frame = without(gbd(["<5 years", "15-49 years"]), "_id").replace("<5 years", "<20 years")
    with pytest.warns(jm.DataWarning, match="group from age 0 is left out"):
        assert read_text(csv(frame))["age"].tolist() == [15]


def test_who_takes_the_exposure_of_a_cell_without_deaths_from_another_cause(read_text):
    unknown = "C,Rare,2030,Male,Age_unknown,[Unknown],3,1,,\n"
    with pytest.warns(jm.DataWarning, match="unknown age .* 3 deaths"):
        data = read_text(
            WHO_HEADER + who("All", (5, 1, 2, 600)) + who("Rare", (0, 0, 1, 0)) + unknown
        )
    assert data.query("cause == 'Rare'")["exposure"].tolist() == approx([1e3, 4e3, 1e4, 3e4])
    assert (set(data["country"]), list(data["width"][:4])) == ({"Exampleland"}, [1, 4, 10, INF])


def test_who_estimates_an_exposure_that_nothing_shows(read_text):
    with pytest.warns(jm.DataWarning, match="no deaths .1 cells"):
        data = read_text(WHO_HEADER + who("All", (5, 0, 2, 600)))
    assert data["exposure"][1] == approx(4000)
    assert jm.life_table(data, close=0.02)["mx"].tolist() == approx([0.005, 0, 0.0002, 0.02])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "IndicatorCode,Indicator,ParentLocation,Location,Period,IsLatestYear,Dim1 type,Dim1,"
            "Dim2 type,Dim2,Dim3 type,Dim3,FactValueNumeric,Value",
            "{code},{name},Europe,XYZ,2030,true,Sex,Male,Age Group,{label},,,{value},0",
        ),
        (
            "Id,IndicatorCode,SpatialDim,TimeDim,Dim1Type,Dim1,Dim2Type,Dim2,Value,NumericValue",
            "1,{code},XYZ,2030,SEX,SEX_MLE,AGEGROUP,AGEGROUP_YEARS{age},0,{value}",
        ),
        (
            "GHO (CODE),GHO (DISPLAY),YEAR (DISPLAY),REGION (DISPLAY),COUNTRY (DISPLAY),"
            "AGEGROUP (CODE),AGEGROUP (DISPLAY),SEX (DISPLAY),Display Value,Numeric,Low",
            "{code},{name},2030,Europe,XYZ,AGE,{label},Male,0,{value},",
        ),
    ],
    ids=["portal", "service", "verbose"],
)
def test_who_life_tables_in_long_forms(read_text, header, row):
    ages = {"00-01": "<1 year", "01-04": "1-4 years", "05-09": "5-9  years", "10PLUS": "10+ years"}
    indicators = {29: "nMx - age-specific death rate", 31: "lx - number of people left alive"}
    rows = [
        row.format(code=f"LIFE_00000000{code}", name=name, age=age, label=label, value=1 / code)
        for code, name in indicators.items()
        for age, label in ages.items()
    ]
    data = read_text("\n".join([header, *rows]))
    assert list(data) == ["country", "sex", "year", "age", "width", "rate", "survivors"]
    assert data["width"].tolist() == [1, 4, 5, INF]
    assert data.iloc[0].tolist() == ["XYZ", "male", 2030, 0, 1, 1 / 29, 1 / 31]


def test_a_countrys_weekly_file_reads_as_the_pooled_one(layouts, read_text):
    data = jm.read(layouts / "XYZstmfout.csv")
    men = data.query("sex == 'male' and age == 15")
    assert (men["deaths"].sum(), men["exposure"].sum()) == (7800, approx(3e6))
    header = (layouts / "stmf.csv").read_text().splitlines()[0]
    rows = (layouts / "XYZstmfout.csv").read_text().partition("\n")[2]
    pd.testing.assert_frame_equal(read_text(f"#Last modified: 2033\n#\n{header}\n{rows}"), data)
    saved_again = csv(pd.read_csv(io.StringIO((layouts / "XYZstmfout.csv").read_text())))
    pd.testing.assert_frame_equal(read_text(saved_again), data)


def test_a_week_without_deaths_has_its_years_exposure(layouts, read_text):
    text = (layouts / "stmf.csv").read_text().replace("m,3,", "m,0,").replace("0.000312", "0")
    assert read_text(text).query("age == 0")["exposure"].tolist() == approx([500_000 / 52] * 2)


def test_gbd_ages_that_the_user_made_numbers_are_no_codes(read_text):
    rows = "".join(f"Deaths,Rate,{age},100\n" for age in (5, 10, 15))
    data = read_text("measure,metric,age,val\n" + rows, columns={"metric": None})
    assert (data["age"].tolist(), data["width"].tolist()) == ([5, 10, 15], [5, 5, 5])


def test_gbd_codes_that_are_not_known_are_reported(read_text):
    with pytest.warns(jm.DataWarning, match="code 999"):
        data = read_text(csv(without(gbd(), "_name").replace({"age_id": {21: 999}})))
    assert data["deaths"].sum() == 7979


def test_a_row_of_sums_below_an_export_is_left_out(layouts, read_text):
    text = (layouts / "stmf.csv").read_text()
    assert read_text(text + "Total,,3," + ",9" * 15).equals(read_text(text))


EXPOSURES = [1e4, 1e4, 3e4, 1e5, 34e4, 16e4, 9e4]
IN_DAYS = [age for age in GBD if age != "<1 year"]


def with_population(frame, name="population"):
    return frame.assign(**{name: [GBD[age][2] for age in frame["age_name"]]})


@pytest.mark.parametrize("metrics", [["Number"], ["Number", "Percent", "Rate"]])
@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("population", {"val": "deaths"}),
        ("population", {"population": "exposure"}),
        ("exposure", {}),
        ("heads", {"heads": "exposure"}),
    ],
)
def test_gbd_with_a_population_of_the_users(read_text, metrics, name, columns):
    frame = with_population(gbd(IN_DAYS, metrics), name)
    data = read_text(csv(frame.assign(**{name: 2 * frame[name]})), columns=columns)
    assert data["exposure"].tolist() == [2 * exposure for exposure in EXPOSURES]


@pytest.mark.parametrize("name", ["heads", "deaths"])
def test_a_column_that_an_export_cannot_keep_is_reported(read_text, name):
    text = csv(with_population(gbd(metrics=["Number"]), name))
    with pytest.warns(jm.DataWarning, match=f"'{name}' .* left out"):
        assert read_text(text).equals(read_text(text, columns={name: None}))


def test_who_with_populations_in_a_column_or_a_file(read_text, read_texts):
    rows, people = who("Rare", (0, 0, 1, 0)), [900, 4100, 10_000, 29_000]
    merged = "".join(f"{row}{n}\n" for row, n in zip(rows.splitlines(), people, strict=True))
    assert read_text(WHO_HEADER[:-1] + ",population\n" + merged)["exposure"].tolist() == people
    beside = "sex,year,age,population\n" + "".join(
        f"male,2030,{age},{n}\n" for age, n in zip(("0", "1-4", "5-14", "15+"), people, strict=True)
    )
    with pytest.raises(jm.InputError, match=r"country=Exampleland, give columns={'country': None}"):
        read_texts(WHO_HEADER + rows, beside)
    data = read_texts(
        WHO_HEADER + rows + who("All", (5, 1, 2, 600)), beside, columns={"country": None}
    )
    assert data.groupby("cause")["exposure"].agg(list).tolist() == [people] * 2


def test_the_cause_in_a_title_is_a_key(read_texts):
    def export(cause, deaths, year):
        header = WHO_HEADER.replace("Indicator Code,Indicator Name,", "")
        return f"Cause: {cause}\n{header}" + who("", deaths).replace("C,,2030", year)

    every = export("All causes", (5, 1, 2, 600), "2030")
    data = read_texts(every, export("Rare", (1, 1, 1, 1), "2029"))
    assert data.groupby("cause")["year"].max().to_dict() == {"All causes": 2030, "Rare": 2029}
    data = read_texts(every, export("Rare", (0, 0, 0, 1), "2030"))
    assert data.query("cause == 'Rare'")["exposure"].tolist() == approx([1e3, 4e3, 1e4, 3e4])


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("measure,metric,age,value,upper,lower\nrate,mean,60,0.01,1,0\n", {}, {"rate": 0.01}),
        (
            "measure,metric,age,val\ndeaths,number,60,10\nexposure,number,60,900\n",
            {"val": "value"},
            {"deaths": 10, "exposure": 900, "metric": "number"},
        ),
    ],
)
def test_headings_alone_do_not_make_a_gbd_export(read_text, text, columns, expected):
    assert read_text(text, columns=columns).iloc[0][list(expected)].to_dict() == expected


def test_gbd_rates_that_the_user_has_rescaled(read_text):
    frame = gbd(metrics=["Rate"])
    scaled = frame.assign(val=frame["val"] / 1e5)
    for options in {}, {"columns": {"val": "rate"}}, {"per": 1}:
        assert read_text(csv(scaled), **options)["rate"][0] == approx(0.005)
    one_cause = scaled.assign(cause_id=7, cause_name="Rare")
    assert read_text(csv(one_cause))["rate"][0] == approx(0.005 / 1e5)
    assert read_text(csv(one_cause.assign(lower=frame["val"])))["rate"][0] == approx(0.005)
    with pytest.warns(jm.DataWarning, match="add per=100000"):
        assert read_text(csv(one_cause), columns={"val": "rate"})["rate"][0] == approx(0.005)
    with pytest.warns(jm.DataWarning, match="per 100000, but .* 1000"):
        data = read_text(csv(frame.assign(val=frame["val"] / 100)), per=1000)
    assert data["rate"][0] == approx(0.005)


@pytest.mark.parametrize("name", ["who_mortality.csv", "gbd.csv", "XYZstmfout.csv"])
def test_a_per_that_the_numbers_contradict(layouts, name):
    with pytest.raises(jm.InputError, match=r"`per` option is 1000.*Leave"):
        jm.read(layouts / name, per=1000)


@pytest.mark.parametrize(
    "is_first",
    [
        lambda frame: frame.index < 4,
        lambda frame: frame.index < 19,
        lambda frame: frame["metric_name"] == "Number",
    ],
    ids=["within the first year", "within a cell", "by metric"],
)
def test_a_gbd_download_in_several_files(read_text, read_texts, is_first):
    frame = gbd(IN_DAYS)
    data = read_texts(csv(frame[is_first(frame)]), csv(frame[~is_first(frame)]))
    assert data["exposure"].tolist() == approx(EXPOSURES)
    pd.testing.assert_frame_equal(data, read_text(csv(frame)))


def test_gbd_files_that_disagree_or_are_of_namesakes_stay_apart(read_texts):
    other = gbd().assign(val=lambda frame: 2 * frame["val"])
    for key, second in ("file", other), ("location_id", other.assign(location_id=10)):
        data = read_texts(csv(gbd()), csv(second))
        assert data.groupby(key)["deaths"].sum().tolist() == [7979, 2 * 7979]


def test_a_part_of_a_download_is_reported(read_text):
    with pytest.warns(jm.DataWarning, match="1 cells have only one of Number and Rate"):
        read_text(csv(gbd(["<1 year", "2-4 years"])[:-1]))


@pytest.mark.parametrize("columns", [{}, {"cause": None}, {"cause": "illness"}])
def test_a_gbd_population_serves_any_cause(read_texts, columns):
    deaths = gbd(IN_DAYS, ["Number"])
    people = with_population(deaths, "val").assign(measure_id=44, measure_name="Population")
    data = read_texts(csv(deaths), csv(people.filter(regex="^(?!cause)")), columns=columns)
    assert data["exposure"].tolist() == EXPOSURES


def test_the_input_files_of_the_weekly_series_have_widths(read_text):
    groups = [(0, 65), (65, 20), (85, "+"), ("TOT", ".")]
    rows = "".join(f"XYZ,2030,1,m,{age},{width},7\n" for age, width in groups)
    data = read_text("PopCode,Year,Week,Sex,Age,AgeInterval,Deaths\n" + rows)
    assert (data["width"].tolist(), "AgeInterval" in data) == ([65, 20, INF], False)
