import os
import shutil
import warnings

import pytest

import jaxmort as jm

_QUIET = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="session")
def awkward():
    return "</script><b>$law &amp; <!-- \"é'"


@pytest.fixture(scope="session")
def data(awkward):
    """72 schedules, so two blocks. One is empty, one impossible and one heaped on round ages."""
    frame = jm.simulate(regions=3, years=12, person_years=3e5).query("30 <= age <= 95").copy()
    frame["region"] = frame["region"].map(
        {"simulated 1": "North", "simulated 2": "South", "simulated 3": awkward}
    )
    males = (frame["region"] == "South") & (frame["sex"] == "male")
    frame.loc[males & (frame["year"] == 2010), "deaths"] = 0
    frame.loc[males & (frame["year"] == 2011) & (frame["age"] == 50), "deaths"] = -1
    frame.loc[males & (frame["year"] == 2019) & (frame["age"] % 10 == 0), "deaths"] *= 2
    return frame


@pytest.fixture(scope="session")
def fits(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.FitWarning)
        return jm.fit(data, "makeham")


@pytest.fixture(scope="module")
def browser():
    """Chromium, which CI must have. `CHROMIUM` names one that is not on the path."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium to open the report")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in _QUIET.split())]
        chromium = playwright.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the report of some fits. Any error in the page, or any request, fails the test."""
    path, faults = tmp_path / "report.html", []
    context = browser.new_context(offline=True, viewport={"width": 1400, "height": 900})
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    own = (path.as_uri(), "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request))

    def open_report(fits):
        fits.report(path)
        page.goto("about:blank")
        page.goto(path.as_uri())
        page.wait_for_selector("#curve svg")
        return page

    yield open_report
    context.close()
    assert faults == []
