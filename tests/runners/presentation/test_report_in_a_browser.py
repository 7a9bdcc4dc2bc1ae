"""Each family's report, opened from its file in headless Chromium."""

import shutil
from dataclasses import dataclass, field

import pytest

from wearplan.data import read_case
from wearplan.formulations.registry import PROBLEMS
from wearplan.runners import report

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync"
)
PLOTS = {
    "horizon": ["age", "capital", "policy", "simulation"],
    "fleet": ["work", "capital", "timeline", "limits"],
    "lifecycle": ["life", "simulation"],
    "post_warranty": ["keep_for", "simulation"],
    "repair_level": ["life", "level", "simulation"],
    "preventive": ["levels", "age", "simulation"],
    "challengers": ["age", "capital", "quantities", "simulation"],
    "after_tax": ["age", "capital", "tax"],
    "economic_life": ["policy", "life", "outlook"],
    "condition": ["policy", "outlook", "simulation"],
    "depot": ["work", "models", "capital", "quantities", "timeline", "limits", "simulation"],
}


@dataclass
class Visit:
    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@pytest.fixture(scope="module")
def visit():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())

        def open_file(path):
            # About the printable width of A4.
            seen = Visit(browser.new_page(viewport={"width": 690, "height": 900}, offline=True))
            seen.page.on("console", lambda message: seen.errors.append(message.text))
            seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
            seen.page.on("request", lambda request: seen.requests.append(request.url))
            seen.page.goto(path.as_uri())
            return seen

        yield open_file
        browser.close()


@pytest.mark.parametrize("problem", dict.fromkeys([*PROBLEMS, *PLOTS]))
def test_a_report_opens_with_no_error_and_no_request_and_fits_the_paper(problem, visit, small_fleet, tmp_path):
    (depot := tmp_path / "depot.csv").write_text("id,initial_age\na,14\nb,9\n")
    buses = {"assets": depot, "limits.budget": 900, "constraints": None}
    case = read_case("buses", buses) if problem == "depot" else small_fleet if problem == "fleet" else problem
    report(case, path := tmp_path / "report.html", runs=1000)
    seen = visit(path)
    assert (seen.errors, seen.requests) == ([], [path.as_uri()])
    assert "✓ Cross-checked." in seen.page.inner_text("header")
    assert [each.get_attribute("id") for each in seen.page.locator("figure").all()] == PLOTS[problem]
    assert all(each.bounding_box()["height"] > 100 for each in seen.page.locator("figure svg").all())
    seen.page.emulate_media(media="print")
    assert seen.page.evaluate("document.documentElement.scrollWidth") <= 690


def test_the_watch_sees_a_faulty_page(visit, write):
    seen = visit(path := write("faulty.html", '<img src="missing.png"><script>no_such_function()</script>'))
    assert any("no_such_function" in error for error in seen.errors)
    assert path.with_name("missing.png").as_uri() in seen.requests


def test_names_stay_text_in_the_page_and_its_plots(visit, small_fleet, names, tmp_path):
    report(small_fleet, path := tmp_path / "report.html")
    page = visit(path).page
    assert set(names) <= set(page.locator("#timeline svg text").all_text_contents())
    assert set(names) <= set(page.locator("#tables td").all_text_contents())
    assert "$y$ <b>" in page.locator("#limits svg text").all_text_contents()
    assert page.locator("script, b").count() == 0
