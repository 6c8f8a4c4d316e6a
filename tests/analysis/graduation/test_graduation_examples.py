import pytest


@pytest.fixture
def run(run_example):
    def run(name, *arguments):
        ran = run_example(name, *arguments)
        assert ran.drew(f"{name}.png")
        return ran.printed

    return run


def test_polynomial_graduation(run):
    assert "total 0.9894 0.9897 67.8086 67.8090" in run("polynomial_graduation")


def test_actuarial_graduation(run):
    printed = run("actuarial_graduation")
    assert "female lgm(0,11) 114.16 114.16" in printed
    assert " male lgm(0,11) 166.14 166.14" in printed


def test_anchored_cubic(run, shared):
    printed = run("anchored_cubic", shared / "data" / "hmd" / "SVK.csv.gz")
    assert "female 100 0.391740 0.391743" in printed
