"""report.html in a real browser. `make test-browser` runs this; `make test` does not."""

import os
import shutil
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from made_tables import write_tables
from mcfruc import fit_results, write_report

FIXTURE = Path(__file__).parents[1] / "results/format_1"
HOSTILE = "<script>window.ran = 1</script> $x^$ " + "long" * 30


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chrome")
    assert program, "Install Chromium (apt-get install chromium), or name it in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Each page alone in a folder, by its number of sequences."""
    root = tmp_path_factory.mktemp("pages")
    spreads = {HOSTILE: 1, **{f"clip {number}": number for number in range(2, 21)}}
    many = write_tables(root / "many", lambda d, m, frames: d + m + frames % 7, spreads=spreads)
    fit_results(many)
    folders = {1: shutil.copytree(FIXTURE, root / "one"), 20: many}
    return {count: write_report(f).rename(root / f"{count}.html") for count, f in folders.items()}


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_opens_offline_and_fits_the_screen(browser, pages, count, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(pages[count].as_uri())
    assert page.locator("h2").first.inner_text() == "Findings"
    assert page.locator("li").first.bounding_box()["y"] < 400
    assert page.locator("details.sequence").count() == count
    assert page.locator("details.sequence[open]").count() == (1 if count == 1 else 0)
    for summary in page.locator("summary").all():
        if not summary.evaluate("element => element.parentElement.open"):
            summary.click()
    sizes = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.width])")
    assert len(sizes) >= 2 * count
    assert all(natural > 600 and shown >= 320 for natural, shown in sizes)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [pages[count].as_uri()]
    assert (errors, page.evaluate("window.ran")) == ([], None)
    assert " nan" not in page.inner_text("body").lower()
    if count == 20:
        assert page.locator("h3").first.inner_text() == HOSTILE
    else:
        assert tomllib.loads(page.locator("pre").last.inner_text())["paths"] == ["carphone.y4m"]
    page.close()
