"""Invented numbers as GENESIS and Spain's INE export them."""

import numpy as np
import pytest
from pytest import approx

import jaxmort as jm

INF = np.inf
FOOTER = '__________\n"Eine Fußnote;\n2030: vorläufig"\n© Statistisches Musteramt, 2033\nStand: 1\n'
DEATHS_TITLE = (
    "Tabelle: 12613-0003\nGestorbene: Musterland, Jahre, Geschlecht, Altersjahre;;;;\n"
    "Statistik der Sterbefälle;;;;\nMusterland;;;;\nGestorbene (Anzahl);;;;\n"
)
AGES = ["unter 1 Jahr", "1-Jährige", "2 Jahre und mehr"]
DEATHS = {("männlich", 2030): [9, "-", 700], ("männlich", 2031): [8, 2, 710]}
DEATHS |= {("weiblich", 2030): [7, 1, 650], ("weiblich", 2031): [6, 3, 660]}
CELLS = [(*key, age, n) for key, row in DEATHS.items() for age, n in zip(AGES, row, strict=True)]
TIDY = {
    (sex.replace("männlich", "male").replace("weiblich", "female"), year, AGES.index(age)): (
        0 if count == "-" else count
    )
    for sex, year, age, count in CELLS
}
AGES_ACROSS = (
    ";Altersjahre;;;;\n;unter 1 Jahr;1-Jährige;2 Jahre und mehr;Alter unbekannt;Insgesamt\n"
    "männlich;;;;;\n2030;9;-;700;-;709\n2031;8;2;710;-;720\n"
    "weiblich;;;;;\n2030;7;1;650;-;658\n2031;6;3;660;-;669\n"
)
YEARS_ACROSS = (
    ";;2030;2031\nmännlich;unter 1 Jahr;9;8\nmännlich;1-Jährige;-;2\n"
    "männlich;2 Jahre und mehr;700;710\nweiblich;unter 1 Jahr;7;6\nweiblich;1-Jährige;1;3\n"
    "weiblich;2 Jahre und mehr;650;660\n"
)
NESTED_SECTIONS = (
    ";Gestorbene;\n;Anzahl;Anzahl\nmännlich;;\n2030;;\n{}2031;;\n{}weiblich;;\n2030;;\n{}2031;;\n{}"
).format(*("".join(f"{a};{n};e\n" for a, n in zip(AGES, r, strict=True)) for r in DEATHS.values()))
FLAT = (
    "statistics_code;statistics_label;time_code;time_label;time;"
    + "".join(
        f"{n}_variable_code;{n}_variable_label;{n}_variable_attribute_code;"
        f"{n}_variable_attribute_label;"
        for n in "123"
    )
    + "value;value_unit;value_variable_code;value_variable_label;value_q\n"
)
OLD_FLAT = (
    "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit;"
    + "".join(
        f"{n}_Merkmal_Code;{n}_Merkmal_Label;{n}_Auspraegung_Code;{n}_Auspraegung_Label;"
        for n in "123"
    )
    + "BEV002__Gestorbene__Anzahl;BEV002__Gestorbene__q\n"
)


def flat(header, ending, cells=CELLS[::-1]):
    return header + "".join(
        f"12613;Statistik;JAHR;Jahr;{year};DINSG;Deutschland insgesamt;DG;Deutschland;GES;"
        f"Geschlecht;GES{sex[0]};{sex};ALT013;Altersjahre;ALT{age[:2]};{age};{count};{ending}\n"
        for sex, year, age, count in cells
    )


def by_cell(frame, measure):
    return frame.set_index(["sex", "year", "age"])[measure].to_dict()


def test_a_life_table_with_units_periods_flags_and_a_footnote(layouts):
    data = jm.read(layouts / "genesis.csv")
    assert set(data) == {"sex", "year", "age", "width", "probability", "survivors"}
    assert by_cell(data.query("age == 0"), "probability") == {
        ("male", "2016/18", 0): 0.004,
        ("female", "2016/18", 0): 0.003,
        ("male", "2017/19", 0): 0.0036,
        ("female", "2017/19", 0): 0.0027,
    }
    table = jm.life_table(data, close=0.1)
    assert by_cell(table, "qx")["male", "2016/18", 0] == approx(0.004)


@pytest.mark.parametrize(
    "text",
    [
        DEATHS_TITLE + AGES_ACROSS + FOOTER,
        "GENESIS-" + DEATHS_TITLE + YEARS_ACROSS + FOOTER,
        DEATHS_TITLE + NESTED_SECTIONS + FOOTER,
        flat(FLAT, "Anzahl;BEV002;Gestorbene;e"),
        flat(OLD_FLAT, "e"),
    ],
    ids=["ages across", "years across", "nested sections", "flat", "older flat"],
)
def test_every_arrangement_gives_the_same_deaths(read_text, text):
    data = read_text(text)
    assert set(data) == {"sex", "year", "age", "width", "deaths"}
    assert by_cell(data, "deaths") == TIDY
    assert data["width"].tolist() == [1, 1, INF] * 4


def test_a_workbook_has_its_variables_in_the_corner(workbook):
    rows = [
        ["Gestorbene: Musterland, Jahre,\nGeschlecht, Altersjahre"],
        [],
        ["Gestorbene (Anzahl)"],
        ["Jahre\nAltersjahre", "Geschlecht", None, None, None, "Insgesamt"],
        [None, "männlich", None, "weiblich"],
    ]
    for year in (2030, 2031):
        men, women = DEATHS["männlich", year], DEATHS["weiblich", year]
        rows.append([year])
        rows += [[a, m, "e", w, "e", 999, "e"] for a, m, w in zip(AGES, men, women, strict=True)]
    rows += [["______________"], ["© Statistisches Musteramt, 2033 | Stand: 1"]]
    totals = {("total", year, age): 999 for _, year, age in TIDY}
    assert by_cell(jm.read(workbook({"12613-0003": rows})), "deaths") == TIDY | totals


def test_an_english_export_of_a_few_single_ages(read_text):
    data = read_text(
        "Tabelle: 12621-0001;;;;\nLife table: Sampleland, sex, completed age;;;;\n"
        ";;Probability of death [q(x)];Number of deaths [d(x)];\n;;rate;number;\n2030/32;;;;\n"
        "Male;50 years;0.002;190;\n;60 years;0.006;.;\nFemale;50 years;0.001;98;\n"
        ";60 years;0.004;x;\n__________;;;;\n"
    )
    assert by_cell(data, "probability")["female", "2030/32", 60] == 0.004
    assert data["width"].tolist() == [1] * 4
    assert data["dx"].tolist() == approx([98, np.nan, 190, np.nan], nan_ok=True)


def test_populations_at_the_years_end_give_exposures_up_to_their_open_group(tmp_path):
    (tmp_path / "12613.csv").write_text(DEATHS_TITLE + AGES_ACROSS + FOOTER, "utf-8")
    (tmp_path / "12411.csv").write_text(
        "Tabelle: 12411-0006\nBevölkerung: Musterland, Stichtag, Altersjahre;;;;\n"
        "Bevölkerungsstand (Anzahl);;;;\n;;Stichtag;Stichtag;Stichtag\n"
        ";;31.12.2029;31.12.2030;31.12.2031\n"
        + "".join(
            f"{sex};unter 1 Jahr;1000;1100;1300\n;1 Jahr und mehr;70000;72000;73000\n"
            for sex in ("männlich", "weiblich")
        )
        + FOOTER,
        "utf-8",
    )
    men = jm.read(tmp_path).query("sex == 'male'").sort_values(["year", "age"])
    assert men["deaths"].tolist() == [9, 700, 8, 712]
    assert men["exposure"].tolist() == [1050, 71000, 1200, 72500]
    assert men["width"].tolist() == [1, INF] * 2


def test_a_variable_without_a_name_is_a_key_that_can_be_renamed(read_text):
    text = DEATHS_TITLE + YEARS_ACROSS.replace("männlich", "Nord").replace("weiblich", "Süd")
    assert set(read_text(text)["group"]) == {"Nord", "Süd"}
    assert set(read_text(text, columns={"group": "state"})["state"]) == {"Nord", "Süd"}


def test_counts_in_thousands_and_dashes_declared_missing(read_text):
    text = flat(FLAT, "1000;BEV002;Gestorbene;e")
    assert by_cell(read_text(text), "deaths")["male", 2030, 0] == 9000
    assert np.isnan(by_cell(read_text(text, missing="-"), "deaths")["male", 2030, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (flat(FLAT, "Anzahl;ERW041;Erwerbstätige;e"), "holds 'Erwerbstätige'"),
        (flat(FLAT, "Ziffer;LEB;Überlebenswahrscheinlichkeit [p(x)];e"), "probabilities of death"),
        (DEATHS_TITLE + ";männlich;weiblich\n2030;9;8\n" + FOOTER, "Export a table by age"),
        (DEATHS_TITLE + YEARS_ACROSS[:-5], "Row 12 ends early"),
        (DEATHS_TITLE + YEARS_ACROSS.replace(";9;", ";9 x;"), "'9 x' \\(row 7"),
    ],
    ids=["employment", "survival", "no ages", "cut short", "a damaged number"],
)
def test_refusals(read_text, text, message):
    with pytest.raises(jm.InputError, match=message):
        read_text(text)


@pytest.mark.parametrize("options", [{}, {"per": 1000}])
def test_ine_gives_its_rates_per_thousand(layouts, options):
    table = jm.life_table(jm.read(layouts / "ine_functions.csv", **options))
    assert table.query("age == 88")["ex"].tolist() == approx([3.625541, 4.273504], abs=1e-5)


def test_ine_lists_two_open_groups_and_fills_one(read_text):
    rates = {"De 85 a 89 años": ("90,5", "91,5"), "De 90 a 94 años": ("170,5", "")}
    rates |= {"90 y más años": ("", "220,5"), "95 y más años": ("300,5", "..")}
    data = read_text(
        "Provincias\tSexo\tEdad\tFunciones\tPeriodo\tTotal\n"
        + "".join(
            f"02 Ejemplo\tMujeres\t{age}\tTasa de mortalidad\t{year}\t{rate}\n"
            for age, pair in rates.items()
            for year, rate in zip((2031, 2030), pair, strict=True)
        )
    )
    assert data["width"].tolist() == [5, 5, 5, INF, INF]
    assert data["rate"].tolist() == approx([0.0905, 0.0915, 0.1705, 0.2205, 0.3005])


def test_ine_as_a_cross_table(read_text):
    data = read_text(
        "Tablas de mortalidad;\nResultados nacionales;\n\n ;Riesgo de muerte;;Supervivientes;;\n"
        " ;2031;2030;2031;2030;\nHombres;\n    0 años;2,5;3,0;100.000,0;100.000,0;\n"
        "    1 año;0,2;0,3;99.750,0;99.700,0;\n\nNotas:;\nEn tanto por mil.;\n"
        "Fuente:;Instituto Nacional de Estadística;\n"
    )
    assert by_cell(data, "probability")["male", 2030, 1] == approx(0.0003)
    assert by_cell(data, "survivors")["male", 2031, 1] == 99750


def test_an_export_with_a_title_and_a_column_of_the_users_own(read_text):
    lines = (DEATHS_TITLE.replace(";", "") + YEARS_ACROSS).splitlines()
    text = "Ours;2033\n" + "".join(f"{line}{';' * (4 - line.count(';'))}seen\n" for line in lines)
    assert by_cell(read_text(text), "deaths") == TIDY


def test_a_measure_that_is_not_known_can_be_named(read_text):
    text = flat(FLAT, "Anzahl;PRS001;Personen;e")
    with pytest.raises(jm.InputError, match="`measure`"):
        read_text(text)
    assert by_cell(read_text(text, measure="population"), "population") == TIDY


CREDITS = [
    ("Tabelle: 12613-0003\n", ""),
    ("Tabelle: 12613-0003\nGestorbene: Musterland, Jahre, Alter\n", ""),
    ("", "__________\n© Statistisches Musteramt\n"),
    ("Tablas de mortalidad 2030\n", "Fuente: Instituto Nacional de Estadística y Censos\n"),
]


@pytest.mark.parametrize(("title", "footer"), CREDITS)
@pytest.mark.parametrize(
    "table",
    [
        "Alter;Gestorbene;Bevölkerung\n50 Jahre;190;50000\n55 Jahre;314;50000\n",
        "region;age;qx\nN;60 years;0,01\nN;61 years;0,02\nS;60 years;0,03\nS;61 years;0,04\n",
        "Edad;mx;lx\n98;0,4;2000\n99;0,45;1340\n100 y más;0,5;850\n",
    ],
    ids=["five years", "a key", "bare ages"],
)
def test_a_credit_does_not_make_an_export(read_text, title, footer, table):
    assert read_text(title + table + footer).equals(read_text(table))


@pytest.mark.parametrize(("title", "footer"), CREDITS[::2])
def test_a_credit_does_not_make_a_dash_zero(read_text, title, footer):
    with pytest.raises(jm.InputError, match=r"'-' .* is not a number"):
        read_text(
            f"{title};deaths;exposure\n60 years;-;600\n65 years;5;650\n70 years;7;700\n{footer}"
        )


def ine(functions, ages=("De 80 a 84 años", "De 85 a 89 años", "90 y más años")):
    return "Sexo;Edad;Funciones;Periodo;Total\n" + "".join(
        f"Mujeres;{age};{name};2030;{str(value).replace('.', ',')}\n"
        for name, values in functions.items()
        for age, value in zip(ages, values, strict=True)
    )


@pytest.mark.parametrize("per", [1, 1000])
def test_the_numbers_show_ines_scale(read_text, per):
    q = [0.25 * per, 0.5 * per, 1.0 * per]
    assert read_text(ine({"Riesgo de muerte": q}))["probability"].tolist() == [0.25, 0.5, 1]
    young = ["10 años", "11 años", "12 años"]
    rates = {"Tasa de mortalidad": [per / 8000] * 3}
    for functions in rates, rates | {"Supervivientes": [80_000, 79_990, 79_980]}:
        assert read_text(ine(functions, young))["rate"].tolist() == approx([1 / 8000] * 3)


#: With q = 1/4 and 1/2, and deaths two years into each group.
FRACTIONS = {"ax": [0.4, 0.4, 4], "lx": [1000, 750, 375]}
LIVED = {"Lx": [4250, 2625, 1500], "Tx": [8375, 4125, 1500], "ex": [8.375, 5.5, 4]}
LIVED |= {"mx": [250 / 4.25, 375 / 2.625, 250]}


@pytest.mark.parametrize("witness", LIVED)
def test_ax_as_a_fraction_of_the_interval(read_text, witness):
    data = read_text(ine(FRACTIONS | {witness: LIVED[witness], "qx": [250, 500, 1000]}))
    assert data["ax"].tolist() == [2, 2, 4]
    for frame in data, data.assign(ax=FRACTIONS["ax"]):
        assert jm.life_table(frame, close=0.25)["ex"][0] == approx(8.375)


def test_a_small_ax_that_is_in_years_or_in_doubt(read_text):
    assert read_text(ine(FRACTIONS | {"Lx": [3850, 2025, 1500]}))["ax"].tolist() == [0.4, 0.4, 4]
    with pytest.warns(jm.DataWarning, match="read as a fraction"):
        data = read_text("age,mx,ax\n1-4,0.01,0.4\n5-9,0.01,0.5\n10-14,0.01,0.5\n")
    assert data["ax"].tolist() == [1.6, 2.5, 2.5]


def deaths_of(sexes, place="Musterland"):
    rows = "".join(
        f"{sex};{age};{n}\n" for sex in sexes for age, n in zip(AGES, (9, 1, 700), strict=True)
    )
    return DEATHS_TITLE.replace("\nMusterland", f"\n{place}") + ";;2030\n" + rows + FOOTER


def people(days=("31.12.2029", "31.12.2030")):
    return (
        "Tabelle: 12411-0005\nBevölkerung: Musterland, Stichtag, Altersjahre;;\n"
        f"Bevölkerungsstand (Anzahl);;\n;{';'.join(days)}\n"
        + "".join(
            f"{age};{';'.join(str(1000 + 100 * i) for i in range(len(days)))}\n" for age in AGES
        )
    )


def test_a_population_without_sexes_is_that_of_both(read_texts):
    data = read_texts(deaths_of(["Insgesamt"]), people())
    assert by_cell(data, "exposure") == {("total", 2030, age): 1050 for age in range(3)}
    with pytest.warns(jm.DataWarning, match="left out .*sex=male"):
        assert read_texts(deaths_of(["männlich", "Insgesamt"]), people()).equals(data)
    for options in {}, {"columns": {"sex": None}}:
        with pytest.raises(jm.InputError, match="sex=male, and the other total"):
            read_texts(deaths_of(["männlich"]), people(), **options)


def test_the_day_of_a_census_is_no_years_end(read_texts):
    counts = people(["15.05.2029", "31.12.2029", "31.12.2030"])
    with pytest.warns(jm.DataWarning, match="15.05.2029 is left out"):
        assert set(read_texts(deaths_of(["Insgesamt"]), counts)["exposure"]) == {1150}


def test_the_places_in_titles_keep_files_apart(read_texts):
    north = deaths_of(["Insgesamt"], "Nordmark")
    with pytest.raises(jm.InputError, match="region=Nordmark, and the other Musterland"):
        read_texts(north, people())
    data = read_texts(north, deaths_of(["Insgesamt"]).replace(";;2030", ";;2031"))
    assert data.groupby("region")["year"].max().to_dict() == {"Musterland": 2031, "Nordmark": 2030}


def test_columns_that_were_added_or_moved(read_text):
    lines = (DEATHS_TITLE + YEARS_ACROSS).splitlines()
    rows = [[*line.split(";"), *[""] * (4 - line.count(";"))] for line in lines]
    added = "".join(";".join([row[0], "seen", *row[1:]]) + "\n" for row in rows)
    assert by_cell(read_text(added), "deaths") == TIDY
    with pytest.raises(jm.InputError, match="added or moved"):
        read_text("".join(";".join(row[::-1]) + "\n" for row in rows))
