"""Files of members, as people save them."""

import datetime

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxmort as jm

pytestmark = pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")

CLEAN = pd.DataFrame(
    {
        "member": [1, 2, 3],
        "sex": ["female", "male", "male"],
        "born": pd.to_datetime(["1948-07-21", "1933-01-25", "1940-02-03"]).as_unit("s"),
        "joined": pd.to_datetime(["2012-03-01", "2016-01-01", "2010-06-05"]).as_unit("s"),
        "left": pd.to_datetime([None, "2018-05-20", "2017-02-02"]).as_unit("s"),
        "died": [False, True, False],
        "pension": [9200.5, 14000.0, 7896.69],
    }
)
DATES = ["born", "joined", "left"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "members.csv").write_text(text, encoding="utf-8")
        return jm.read_records(tmp_path / "members.csv", **options)

    return read


def serials(column):
    return (column - pd.Timestamp("1899-12-30")).dt.days


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y"),
        *("%d%b%Y", "%Y%m%d", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00:00+01:00", "%A %d %B %Y"),
        serials,
        lambda column: column.dt.strftime("%Y%m%d").astype(float),
    ],
)
def test_dates(read, form):
    write = form if callable(form) else lambda column: column.dt.strftime(form)
    written = CLEAN.assign(**{name: write(CLEAN[name]) for name in DATES})
    assert_frame_equal(read(written), CLEAN)
    dates = {
        "birth": "born",
        "entry": "joined",
        "exit": "left",
        "period": ("2015-01-01", "2020-01-01"),
    }
    assert_frame_equal(jm.from_records(written, **dates), jm.from_records(CLEAN, **dates))


@pytest.mark.parametrize(
    "labels",
    [
        *(("N", "Y", "n"), (0, 1, 0), (None, 1, None), ("FALSE", "TRUE", "FALSE")),
        *(("Alive", "DIED", "Transferred"), (None, "Death", "Withdrawal")),
    ],
)
def test_deaths(read, labels):
    assert_frame_equal(read(CLEAN.assign(died=labels)), CLEAN)
    ages = pd.DataFrame({"entry_age": 60, "exit_age": [61, 62, 63], "died": labels})
    assert jm.from_records(ages)["deaths"].tolist() == [0, 1, 0]


def test_dates_of_death(read):
    died = CLEAN.assign(
        left=CLEAN["left"].mask(CLEAN["died"]), died=CLEAN["left"].where(CLEAN["died"])
    )
    assert_frame_equal(read(died), CLEAN)
    assert_frame_equal(read(died.rename(columns={"died": "Date of death"}))[list(CLEAN)], CLEAN)


def test_a_messy_file_says_what_was_inferred(read):
    text = """Scheme members at 31 December 2019;;

Membership No.;Gender;D.O.B.;Entry date;Exit date;Status;pension
1; F ;21/07/1948;01/03/2012;;Alive;"€ 9.200,50"

2;Male;25/01/1933;01/01/2016;20/05/2018;Deceased;14.000 €
Membership No.;Gender;D.O.B.;Entry date;Exit date;Status;pension
3;m;03/02/1940;05/06/2010;02/02/2017;Transferred out;7896,69
Total;;;;;;31.097,19
Source: the administrator's records
"""
    told = r"'D.O.B.' as born.*day first.*deaths are deceased.*left out row 9 \('Total.*row 10"
    with pytest.warns(jm.DataWarning, match=told):
        assert_frame_equal(read(text), CLEAN)


@pytest.mark.filterwarnings("error")
def test_workbooks_and_parquet_files_need_no_guess(tmp_path):
    CLEAN.to_parquet(tmp_path / "members.parquet")
    with pd.ExcelWriter(tmp_path / "members.xlsx") as book:
        pd.DataFrame(["Notes", "Amounts are yearly."]).to_excel(book, header=False, index=False)
        CLEAN.to_excel(book, sheet_name="Members", startrow=2, startcol=1, index=False)
    for name in "members.parquet", "members.xlsx":
        assert_frame_equal(jm.read_records(tmp_path / name), CLEAN)


def test_codes_and_text_stay_as_they_are(read):
    found = read(CLEAN.assign(member=["007", "08", "1"], name=["=1+1", "NA", "Total"], zip="01234"))
    assert found["member"].tolist() == ["007", "08", "1"]
    assert found["name"].tolist() == ["=1+1", "NA", "Total"]
    assert found["zip"].tolist() == ["01234"] * 3


def test_the_order_of_day_and_month(read):
    text = "member,born,joined\n1,03/04/1950,05/06/2015\n"
    with pytest.raises(jm.InputError, match=r"row 2 \(member 1\) holds 03/04/1950.*`dayfirst`"):
        read(text)
    assert [read(text, dayfirst=d)["born"][0].month for d in (True, False)] == [4, 3]
    text += "2,25/01/1933,26/01/2015\n"
    assert read(text)["born"][0].month == 4
    with pytest.raises(jm.InputError, match="`dayfirst` is False, but 25/01/1933 in row 3"):
        read(text, dayfirst=False)
    with pytest.raises(jm.InputError, match=r"two orders: 03/25/1950 in row 4 .*but 25/01/1933"):
        read(text + "3,03/25/1950,01/01/2015\n")


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (
            {"born": ["1948-07-21", "1933-02-30", "1940-02-03"]},
            r"row 3 \(member 2\) holds 1933-02-30",
        ),
        ({"born": ["21/07/48", "25/01/33", "03/02/40"]}, "two digits"),
        ({"born": [1948, 1933, 1940]}, "'born' must hold dates"),
        ({"died": ["Alive", "Suspended", "Died"]}, "row 3.*Suspended"),
        ({"died": ["N", "Y", None]}, "row 4.*nothing"),
        ({"pension": ["1", "tbc", "3"]}, r"'tbc' \(row 3, column 'pension'\)"),
        ({"pension": ["£1", "€2", "£3"]}, "mixes currencies"),
    ],
)
def test_an_error_names_the_row_in_the_file(read, changed, message):
    with pytest.raises(jm.InputError, match=f"members.csv.*{message}"):
        read(CLEAN.assign(**changed))


def test_a_code_that_could_mean_anything_is_not_taken_for_a_death(read):
    coded = CLEAN.assign(died=[1, 0, 0]).rename(columns={"died": "Status"})
    with pytest.raises(jm.InputError, match=r"'Status': 'died'.*'Status': 'code'"):
        read(coded)
    assert read(coded, columns={"Status": "died"})["died"].tolist() == [True, False, False]
    assert "died" not in read(coded, columns={"Status": "code"})


def test_dates_that_a_spreadsheet_has_half_read(tmp_path):
    born = ["21/07/1948", *(datetime.datetime(1950, 3, day) for day in (4, 5, 12))]
    pd.DataFrame({"member": range(4), "born": born}).to_excel(tmp_path / "m.xlsx", index=False)
    with pytest.raises(jm.InputError, match="probably swapped"):
        jm.read_records(tmp_path / "m.xlsx")


def test_the_sample_scheme(shared):
    lives = jm.read_records(shared / "cases" / "members.csv")
    dates = {
        "birth": "born",
        "entry": "joined",
        "exit": "left",
        "period": ("2015-01-01", "2020-01-01"),
    }
    cells = jm.from_records(lives, id="member", by="sex", amount="pension", **dates)
    assert (lives["member"].nunique(), cells["deaths"].sum()) == (4, 2)
    assert cells["exposure"].sum() * 365.25 == pytest.approx(5253 + 2)  # with each day of death
    assert cells["amount_deaths"].sum() == 14000 + 21050


HEAD = "ID,Sex,DOB,Start date,"
LIVES = "1,M,21/03/1940,01/01/2005,", "2,F,22/04/1941,01/01/2006,", "3,F,23/05/1942,01/01/2007,"


def with_columns(headings, *rows):
    return "\n".join([HEAD + headings, *map(str.__add__, LIVES, rows)]) + "\n"


@pytest.mark.parametrize(
    ("headings", "rows", "died"),
    [
        ("Status,Date of death (spouse)", ["Alive,15/05/2016", "Alive,"], [False, False]),
        ("Date deceased", ["15/05/2016", ""], [True, False]),
        ("Todesdatum", ["15/05/2016", ""], [True, False]),
        ("Date of death", ["15/05/2016", "31/12/9999"], [True, False]),
        (
            "Status,End date,Date of death",
            ["Died,30/04/2018,16/05/2018", "Died,30/04/2012,16/05/2018"],
            [True, False],
        ),
    ],
)
def test_who_died(read, headings, rows, died):
    assert read(with_columns(headings, *rows))["died"].tolist() == died


@pytest.mark.parametrize(
    ("headings", "rows", "words"),
    [
        ("Date left,Exit reason", ["15/05/2016,D", "16/05/2016,T"], "codes D, T"),
        ("Date left,Exit reason", ["15/05/2016,T", ","], "say why they left"),
        ("Date of death", ["01/01/1900", ""], "before the birth.*`missing`"),
        (
            "Date left,Status",
            ["15/05/1999,Pensioner", "16/05/2001,Pensioner"],
            "'Date left': None",
        ),
        (
            "Date left,Exit reason,Status",
            ["15/05/2016,Retirement,Deceased", "15/05/2016,Death,Deceased"],
            "agree with 'Exit reason'",
        ),
        ("Pension", ["12.000 €", "950 €"], "`decimal`"),
    ],
)
def test_columns_that_would_mislead_are_refused(read, headings, rows, words):
    with pytest.raises(jm.InputError, match=words):
        read(with_columns(headings, *rows))


def test_headings_that_only_look_like_known_ones(read):
    found = read(
        "Pensioner,Member ID,Sex (spouse),M/F,Pension at valuation date\n"
        "Y,7,F,M,12000\nN,8,M,F,13000\n"
    )
    assert found["member"].tolist() == [7, 8]
    assert found["sex"].tolist() == ["male", "female"]
    assert found["Pension at valuation date"].tolist() == [12000, 13000]


@pytest.mark.parametrize("last", [",,,,,3000", "Total pensions,,,,,3000", "Count: 2,,,,,3000"])
def test_a_row_of_sums_is_no_member(read, last):
    found = read(with_columns("Status,Pension", "Alive,1000", "Alive,2000") + last)
    assert found["Pension"].tolist() == [1000, 2000]


def test_a_birth_in_1900_may_stand_for_an_unknown_one(read):
    with pytest.warns(jm.DataWarning, match="1 rows have 1900-01-01 in 'born'"):
        read(CLEAN.assign(born=["1900-01-01", "1933-01-25", "1940-02-03"]))
