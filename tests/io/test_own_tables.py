"""Tables as people type them and spreadsheets save them."""

import datetime

import numpy as np
import openpyxl
import pytest

import jaxmort as jm

INF = np.inf


def columns(frame):
    return frame.to_dict("list")


@pytest.mark.parametrize(
    ("text", "tidy"),
    [
        ("Age,Dx,Ex\n0,5,100", "deaths exposure"),
        ("AGE,DX,EX\n0,5,100", "deaths exposure"),
        ("age,dx,ex\n0,5,1000", "deaths exposure"),
        ("x,D,E\n0,5,100", "deaths exposure"),
        ("x,nDx,nNx\n0,5,100", "deaths exposure"),
        ("Age (years),No. of deaths,Person-Years\n0,5,100", "deaths exposure"),
        ("age_group,Total deaths,Pop\n0,5,100", "deaths exposure"),
        ("age,deaths,population\n0,5,100", "deaths exposure"),
        ("age,Dx,Ex,dx,ex\n0,5,100,7,80", "deaths exposure dx ex"),
        ("x,m\n0,0.1", "rate"),
        ("age,nMx\n0,0.1", "rate"),
        ("age,q(x)\n0,0.1", "probability"),
        ("age,lx,dx,Lx,ex\n0,1000,5,998,80", "survivors dx Lx ex"),
        ("Age,Qx,Lx,Dx,Ex\n0,0.1,1000,5,80", "probability dx Lx ex"),
        ("AGE,QX,LX,DX,EX\n0,0.1,1000,5,80", "probability survivors dx ex"),
        ("age,mx,lx,dx,ex\n0,0.002,1000,2,500", "rate survivors dx ex"),
    ],
)
def test_usual_names(read_text, text, tidy):
    assert list(read_text(text).columns) == ["age", *tidy.split()]


@pytest.mark.parametrize(
    ("labels", "ages", "widths"),
    [
        ("<1|1-4|5-9|10+", [0, 1, 5, 10], [1, 4, 5, INF]),
        ("0-1|1-5|5-10|10 and over", [0, 1, 5, 10], [1, 4, 5, INF]),
        ("0-1|1-4|5-9|10+", [0, 1, 5, 10], [1, 4, 5, INF]),
        ("0|1|5|10|15+|Total", [0, 1, 5, 10, 15], [1, 4, 5, 5, INF]),
        ("Under 1 year|1 to 4 years|5 years and over|All ages", [0, 1, 5], [1, 4, INF]),
        ("0|1-1|2-2|3 plus", [0, 1, 2, 3], [1, 1, 1, INF]),
        ("Y_LT5|Y5-9|Y_GE10|TOTAL", [0, 5, 10], [5, 5, INF]),
        ("[0,5)|[5,10)|[10,Inf)", [0, 5, 10], [5, 5, INF]),
        ("00–04|05–09|≥10", [0, 5, 10], [5, 5, INF]),
        ("60|65|70+", [60, 65, 70], [5, 5, INF]),
        ("84|85 or older*", [84, 85], [1, INF]),
        ("0-4|10-14", [0, 10], [5, 5]),
    ],
)
def test_age_labels(read_text, labels, ages, widths):
    frame = read_text("age\trate\n" + "".join(f"{label}\t0.1\n" for label in labels.split("|")))
    assert (list(frame["age"]), list(frame["width"])) == (ages, widths)


def test_each_schedule_shows_its_own_widths(read_text):
    rows = [f"a,{age},0.1" for age in (0, 1, 2, "3+")] + [
        f"b,{age},0.1" for age in (0, 1, 5, "10+")
    ]
    assert list(read_text("\n".join(["k,age,rate", *rows]))["width"]) == [
        1,
        1,
        1,
        INF,
        1,
        4,
        5,
        INF,
    ]


@pytest.mark.parametrize(
    "text",
    [
        "x,n,nmx\n0,5,0.1\n5,,0.2",
        "age,width,mx\n0,5,0.1\n5,Inf,0.2",
        "age,width,mx\n0,5,0.1\n5,-1,0.2",
        "Age,mx,OpenInterval\n0,0.1,FALSE\n5,0.2,TRUE",
    ],
)
def test_ways_to_mark_an_open_group(read_text, text):
    assert columns(read_text(text)) == {"age": [0, 5], "width": [5, INF], "rate": [0.1, 0.2]}


@pytest.mark.parametrize("date", ["04-Jan", "Oct-14", "1/4/2024", "2024-01-04", "45295", "01. Apr"])
def test_an_age_turned_into_a_date(read_text, date):
    with pytest.raises(jm.InputError, match="row 3 is a date"):
        read_text(f"age,rate\n0,0.1\n{date},0.2\n5-9,0.3")


@pytest.mark.parametrize(
    "text",
    [
        "age,male,female\n0,0.1,0.2\n1,0.3,0.4",
        "Age,mx_M,mx_F\n0,0.1,0.2\n1,0.3,0.4",
        "Age,Male death rate,Female death rate\n0,0.1,0.2\n1,0.3,0.4",
        ",Men,Women\nAge,mx,mx\n0,0.1,0.2\n1,0.3,0.4",
        "Males,,,Females,\nage,mx,,age,mx\n0,0.1,,0,0.2\n1,0.3,,1,0.4",
        "Age,Death rate,\n,Males,Females\n0,0.1,0.2\n1,0.3,0.4",
        "sex,age,rate\nM,0,0.1\n,1,0.3\nF,0,0.2\n,1,0.4",
        "Gender,age,variable,value\nM,0,mx,0.1\nM,1,mx,0.3\nF,0,mx,0.2\nF,1,mx,0.4",
        '"","sex","age","rate"\n"1","M",0,0.1\n"2","M",1,0.3\n"3","F",0,0.2\n"4","F",1,0.4',
        "sex,age,rate,Notes\nM,0,0.1,\nM,1,0.3,revised\nF,0,0.2,\nF,1,0.4,",
        "sex,age,rate\nM,0,0.1\nM,1,0.3\n\nsex,age,rate\nF,0,0.2\nF,1,0.4\nTotal,,1.0",
        "Males\nage,rate\n0,0.1\n1,0.3\n\nFemales\nage,rate\n0,0.2\n1,0.4",
        "age,rate\nMales,\n0,0.1\n1,0.3\nFemales,\n0,0.2\n1,0.4",
        "sep=;\nsex;age;rate (%)\nM;0;10\nM;1;30\nF;0;20\nF;1;40",
        "sex,age,rate\nM,0,10%\nM,1,30%\nF,0,20%\nF,1,40%",
        'sex,age,"Deaths per 1,000"\nM,0,100\nM,1,300\nF,0,200\nF,1,400',
        "Rates by sex and age\n\nsex age  rate\nM   0  0.1\nM   1  0.3\nF   0  0.2\nF   1  0.4\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as rate, going by")
def test_layouts_of_one_table(read_text, text):
    assert columns(read_text(text, "death rates.csv")) == {
        "sex": ["male", "male", "female", "female"],
        "age": [0, 1, 0, 1],
        "rate": [0.1, 0.3, 0.2, 0.4],
    }


def test_years_across_the_top_need_a_measure(read_text):
    text = '"",X2000,X2001\n0,1,2\n1,3,4'
    with pytest.raises(jm.InputError, match="`measure`"):
        read_text(text)
    expected = {"year": [2000, 2000, 2001, 2001], "age": [0, 1] * 2}
    rates = {"rate": [0.001, 0.003, 0.002, 0.004]}
    assert columns(read_text(text, measure="rate", per=1000)) == expected | rates
    with pytest.warns(jm.DataWarning, match="read as rate per 1000, going by"):
        assert columns(read_text("Deaths per 1000 population\n" + text)) == expected | rates
    with pytest.warns(jm.DataWarning, match="read as deaths, going by"):
        assert columns(read_text(text, "deaths.csv")) == expected | {"deaths": [1, 3, 2, 4]}


def test_ages_across_the_top(read_text):
    frame = read_text("Year,0,1-4,5-9,10+,Total\n2000,1,2,3,4,10\nSource: us", measure="deaths")
    assert columns(frame) == {
        "year": [2000] * 4,
        "age": [0, 1, 5, 10],
        "width": [1, 4, 5, INF],
        "deaths": [1, 2, 3, 4],
    }


def test_keys_stay_as_typed(read_text):
    frame = read_text(
        "iso,district,code,n,sex,age,rate\nNA,007,1.10,7,1,0,0.1\nNA,007,1.10,7,1,1,0.1"
    )
    assert list(frame.iloc[0]) == ["NA", "007", "1.10", 7, 1, 0, 0.1]


def test_keys_that_look_the_same_are_one(read_text):
    frame = read_text("place,age,rate\nLa Réunion,0,0.1\nLa\u00a0Re\u0301union ,1,0.1")
    assert set(frame["place"]) == {"La Réunion"}


def test_the_columns_option(read_text):
    text = "Jahrgang;Lebensjahr;Tote;Bestand;Quelle\n1950;60;5;100,5;x"
    with pytest.raises(jm.InputError, match=r"Lebensjahr.*`columns`"):
        read_text(text)
    names = {"lebensjahr": "age", "Tote": "deaths", "Bestand": "exposure", "Quelle": None}
    expected = {"Jahrgang": [1950], "age": [60], "deaths": [5], "exposure": [100.5]}
    assert columns(read_text(text, columns=names)) == expected
    with pytest.raises(jm.InputError, match="'Jahr'"):
        read_text(text, columns=names | {"Jahr": "year"})


def test_a_mark_that_reads_both_ways_needs_the_option(read_text):
    text = "age;deaths;exposure\n0;5;1.234"
    with pytest.raises(jm.InputError, match=r"'1.234' \(row 2, column 'exposure'\).*`decimal`"):
        read_text(text)
    assert read_text(text, decimal=",")["exposure"][0] == 1234
    assert read_text(text, decimal=".")["exposure"][0] == 1.234
    assert read_text(text.replace(";5;", ";5,5;"))["exposure"][0] == 1234
    assert read_text('age,deaths,exposure\n0,5,"1,234"')["exposure"][0] == 1234


def test_marks_of_missing_values(read_text):
    text = "age,deaths,exposure\n0,-,10\n1,-999,NA\n2,0,.."
    with pytest.raises(jm.InputError, match=r"'-' \(row 2.*`missing`"):
        read_text(text)
    frame = read_text(text, missing=["-", -999])
    np.testing.assert_array_equal(frame["deaths"], [np.nan, np.nan, 0])
    np.testing.assert_array_equal(frame["exposure"], [10, np.nan, np.nan])


def test_a_guessed_code_page_is_reported(read_text):
    data = "town,age,rate\nKraków Łagiewniki,0,0.1".encode("cp1250")
    with pytest.warns(jm.DataWarning, match="`encoding`"):
        read_text(data)
    assert read_text(data, encoding="cp1250")["town"][0] == "Kraków Łagiewniki"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("age,deaths,exposure\n", "no rows"),
        ("0,5,100\n1,6,200", "header row"),
        ("age,births\n20,5", "columns are age, births"),
        ("age,deaths,exposure\n0,5,1,000\n", "Row 2 has more cells"),
        ("age,deaths,exposure\n0,5,100\n1,6", "Row 3 has fewer cells"),
        ("age,deaths,exposure\n0,5,100\n,6,200\n2,7,300", "Row 3 has numbers but no age"),
        ("age,deaths,exposure\n0,5,100\n1 plsu,6,", "'1 plsu' in row 3"),
        ("age,deaths,exposure\n0,5,100\nolder,6,", "'older' in row 3"),
        ("age,deaths,exposure\n6 months,5,100", "'6 months' in row 2"),
        ('k,age,rate\n"a,0,0.1\nb,1,0.2', "Row 2 .* quotation mark"),
        ("age,deaths,deaths\n0,5,6", "Two different columns"),
        ("age,mx,nMx\n0,0.1,0.2", "could both be 'rate'"),
        ("age;rate\n0;0,1\n1;0.2", "mixes decimal marks"),
        ("age,deaths,exposure\n0,5,100\nage,exposure,deaths\n1,200,6", "second table"),
        (b"\xd0\xcf\x11\xe0 ...", "old .xls"),
        (b"PK\x03\x04 ...", "damaged"),
        (b"PAR1 ...", "damaged"),
        (b"\x1f\x8b ...", "damaged"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read_text, content, message):
    with pytest.raises(jm.InputError, match=f"table.csv: .*{message}"):
        read_text(content)


@pytest.mark.parametrize(
    "option",
    [{"per": 0}, {"decimal": ";"}, {"encoding": "x"}, {"measure": "x"}, {"columns": ["a"]}],
)
def test_bad_options(read_text, option):
    with pytest.raises(jm.InputError, match=f"`{next(iter(option))}`"):
        read_text("age,rate\n0,0.1", **option)


def test_sheets_of_deaths_and_exposures_are_paired(workbook):
    sheets = {
        "About": [["By age and year"]],
        "Deaths": [["Age", 2000, 2001], [0, 1, 2]],
        "Exposures": [["Age", 2000, 2001], [0, 1.234, "2 000"]],
    }
    assert columns(jm.read(workbook(sheets))) == {
        "year": [2000, 2001],
        "age": [0, 0],
        "deaths": [1, 2],
        "exposure": [1.234, 2000],
    }


@pytest.mark.parametrize(
    ("names", "key", "labels"),
    [
        (["Men", "Women"], "sex", ["male", "female"]),
        (["2000", "2001"], "year", [2000, 2001]),
        (["North", "Total"], "sheet", ["North", "Total"]),
    ],
)
def test_sheet_names_become_a_key(workbook, names, key, labels):
    path = workbook({name: [["age", "qx"], [0, 0.1]] for name in names})
    assert list(jm.read(path)[key]) == labels
    with pytest.raises(jm.InputError, match="Unknown `sheet`"):
        jm.read(path, sheet="West")


@pytest.mark.parametrize(
    ("row", "message"),
    [([datetime.datetime(2024, 1, 4), 0.1], "row 3 is a date"), ([1, "=B2*2"], "no saved result")],
)
def test_faulty_cells_in_a_sheet(workbook, row, message):
    with pytest.raises(jm.InputError, match=f"sheet 'A'.*{message}"):
        jm.read(workbook({"A": [["age", "qx"], [0, 0.1], row]}))


def test_a_code_formatted_with_zeros(workbook):
    path = workbook({"A": [["district", "age", "qx"], [7, 0, 0.1]]})
    book = openpyxl.load_workbook(path)
    book["A"]["A2"].number_format = "000"
    book.save(path)
    assert jm.read(path)["district"][0] == "007"


def test_keys_that_nearly_match_are_reported(read_text):
    with pytest.warns(jm.DataWarning, match="both 'North' and 'north.'"):
        assert read_text("place,age,rate\nNorth,0,0.1\nnorth.,1,0.1")["place"].nunique() == 2


def test_measures_are_paired_across_spellings_that_look_the_same(read_text):
    frame = read_text("place,age,what,value\nRé,0,deaths,1\nRe\u0301,0,exposure,9")
    assert columns(frame) == {"place": ["Ré"], "age": [0], "deaths": [1], "exposure": [9]}


@pytest.mark.parametrize("text", [",2000,2001\n\nage,mx,mx\n", "age,mx,\n\n,2000,2001\n"])
def test_an_empty_row_between_two_rows_of_headings(read_text, text):
    assert list(read_text(text + "0,0.1,0.2")["year"]) == [2000, 2001]
