import tempfile
from pathlib import Path

import pytest

import jaxmort as jm
from jaxmort.cli import demo, main


def test_the_command_writes_what_the_method_does(data, tmp_path, capsys):
    north = data[data["region"] == "North"]
    north.to_parquet(source := tmp_path / "north.parquet")
    assert main(["report", str(source), "--law", "makeham", "-o", str(tmp_path / "a.html")]) == 0
    assert "a.html" in capsys.readouterr().err
    jm.fit(jm.read(source), "makeham").report(tmp_path / "b.html")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


@pytest.mark.parametrize(
    ("output", "message"), [("fits.csv", "must end in .html"), ("no/report.html", "does not exist")]
)
def test_a_bad_output_is_refused_before_any_reading(tmp_path, capsys, output, message):
    assert main(["report", "absent.csv", "--law", "makeham", "-o", str(tmp_path / output)]) == 2
    assert message in capsys.readouterr().err


def test_a_failed_write_keeps_the_old_report(fits, tmp_path, monkeypatch):
    def half_written(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(jm.InputError, match="No space left"):
        fits.report(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_demo_leaves_its_report_where_it_can(fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    here = tmp_path / "jaxmort-demo.html"
    assert demo.leave_report(fits).endswith(str(here))
    here.unlink()
    here.mkdir()  # nobody can write the file now, not even root
    said = demo.leave_report(fits)
    (elsewhere,) = tmp_path.glob("*/jaxmort-demo.html")
    assert said.endswith(str(elsewhere))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert demo.leave_report(fits).startswith("No report was written.")


def test_a_sample_of_the_database_scales_to_under_25_megabytes(hmd, tmp_path):
    """The page's fixed part is scaled up too, so this overstates the whole."""
    sample = hmd[hmd["year"].isin([1880, 1950, 2000])]
    jm.fit(sample, "heligman_pollard").report(path := tmp_path / "hmd.html")
    assert path.stat().st_size * len(hmd) / len(sample) < 25e6


def test_the_example_leaves_fits_pictures_and_a_report(run_example, tmp_path):
    jm.simulate(regions=1, years=1).to_csv(tmp_path / "counts.csv", index=False)
    ran = run_example("many_countries", tmp_path / "counts.csv")
    assert "heligman_pollard fitted to 2 schedules" in ran.printed
    assert ran.drew("many_countries/overview.png")
    assert ran.drew("many_countries/parameters.png")
    assert jm.load(ran.folder / "many_countries/fits.parquet").table.equals(
        ran.variables["fits"].table
    )
    assert "simulated 1" in (ran.folder / "many_countries/report.html").read_text("utf-8")
