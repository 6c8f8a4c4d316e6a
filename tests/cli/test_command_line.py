import io
import subprocess
import sys

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import COMMANDS, main


@pytest.fixture
def path(adults, stack, tmp_path):
    stack(x=adults, y=adults).to_csv(tmp_path / "data.csv", index=False)
    return str(tmp_path / "data.csv")


def test_fit_writes_the_table_or_prints_a_summary(path, capsys):
    options = ["--ages", "30-95", "--by", "name", "--fixed", "c=0.001", "--bounds", "b=:0.09"]
    assert main(["fit", path, "--law", "Makeham", *options, "-o", "-"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = jm.fit(jm.read(path), "makeham", fixed={"c": 0.001}, bounds={"b": (None, 0.09)})
    pd.testing.assert_frame_equal(table, expected.table, check_dtype=False)
    assert main(["fit", path, "--law", "makeham"]) == 0
    assert "makeham fitted to 2 schedules" in capsys.readouterr().out


@pytest.mark.parametrize("criterion", [[], ["--criterion", "qaic"]])
def test_compare_counts_the_wins(path, capsys, criterion):
    assert main(["compare", path, "--laws", "gompertz,makeham", *criterion]) == 0
    assert capsys.readouterr().out.split()[-4:] == ["gompertz", "0", "makeham", "2"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="exposure"), [], "exposure"),
        (lambda d: pd.concat([d, d.tail(1)]), [], "95"),
        (lambda d: d, ["--law", "gompers"], "Did you mean 'gompertz'"),
        (lambda d: d, ["--ages", "100-110"], "empty"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(path, tmp_path, capsys, change, options, message):
    change(pd.read_csv(path)).to_csv(path, index=False)
    assert main(["fit", path, "--law", "gompertz", *options, "-o", str(tmp_path / "out.csv")]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert [file.name for file in tmp_path.iterdir()] == ["data.csv"]


def test_an_input_is_never_overwritten(path, capsys):
    assert main(["fit", path, "--law", "gompertz", "-o", path]) == 2
    assert "one of the inputs" in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_examples(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"examples:\n  jaxmort {command}" in capsys.readouterr().out


def test_a_second_run_compiles_nothing(path, tmp_path, as_user):
    def cached_after_a_run():
        command = [sys.executable, "-m", "jaxmort", "fit", path, "--law", "gompertz"]
        subprocess.run(command, env=as_user, check=True, capture_output=True)
        return {file.name for file in (tmp_path / "cache" / "jaxmort").iterdir()}

    first = cached_after_a_run()
    pd.read_csv(path).head(66).to_csv(path, index=False)  # a batch of another size
    assert first
    assert cached_after_a_run() == first
    assert (tmp_path / "cache" / "jaxmort").stat().st_mode & 0o077 == 0


def test_the_demo_runs_and_leaves_its_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    for text in ["Valencia", "Simulated", "Fitted 3,000 schedules in", "e65", "jaxmort-demo.html"]:
        assert text in printed
    assert (tmp_path / "jaxmort-demo.html").stat().st_size > 100_000
