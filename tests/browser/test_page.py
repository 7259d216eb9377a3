"""report.html in a real browser. `make test-browser` runs this; `make test` does not."""

import os
import shutil
import tomllib
from pathlib import Path
from urllib.parse import unquote, urlparse

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from made_tables import write_tables
from mcfruc import fit_results, read_table, run_experiment, write_report
from support import cli, real_lumas, save_y4m

HOSTILE = '<script>window.ran = 1</script> "><b id=bold>$x^$ &amp; ' + "long" * 30
CUT_TABLES = """[...document.querySelectorAll('table')]
    .filter(table => table.getBoundingClientRect().right > innerWidth)
    .map(table => table.innerText.slice(0, 60))"""
CLICK_WITH_FOLDS_CLOSED = """address => {
    document.querySelectorAll('details').forEach(fold => fold.open = false);
    history.replaceState(null, '', '#');
    document.querySelector(`a[href="${address}"]`).click();
}"""
SHOWN_WIDTHS = """[...document.images]
    .filter(image => image.checkVisibility())
    .map(image => [image.naturalWidth, image.width])"""
UNFOLD = """() => {
    document.querySelectorAll('details').forEach(fold => fold.open = true);
    return Promise.all([...document.images].map(image => {
        image.loading = 'eager';
        return image.complete || new Promise(resolve => image.onload = resolve);
    }));
}"""
HEADING_IS_ON_SCREEN = """id => {
    const heading = document.getElementById(id).closest('details').querySelector('summary');
    const box = heading.getBoundingClientRect();
    return heading.checkVisibility() && 0 <= box.bottom - 24 && box.top < innerHeight;
}"""
IS_ON_SCREEN = """id => {
    const [target, ...twins] = document.querySelectorAll(`[id="${id}"]`);
    const top = Math.round(target.getBoundingClientRect().top);
    return !twins.length && target.checkVisibility() && 0 <= top && top < innerHeight;
}"""


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chrome")
    assert program, "Install Chromium (apt-get install chromium), or name it in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Return two pages by their number of sequences."""
    root = tmp_path_factory.mktemp("pages")
    frames = {HOSTILE: real_lumas(25, (352, 272), clip="bikes")}
    single = run_experiment(frames, root / "one", fps=25, bpp="0.05,0.1,0.3", pictures=True).out
    several = {
        name: real_lumas(25, (176, 144), start, clip)
        for name, start, clip in (
            ("carphone_pristine", 0, "carphone"),
            ("old_town_cross_420_720p50", 60, "carphone"),
            ("bikes", 0, "bikes"),
            ("BasketballPass_416x240_50", 80, "bikes"),
        )
    }
    four = run_experiment(several, root / "four", fps=25, pictures=True).out
    return {1: single / "report.html", 4: four / "report.html", 50: write_large_page(root, single)}


def write_large_page(root, single):
    """Write a page of fifty sequences."""
    spreads = {HOSTILE: 1, **{f"clip {number}": number for number in range(2, 51)}}
    options = {"rates": (0.1, 0.2, 0.5), "frames": 25, "spreads": spreads}
    folder = write_tables(
        root / "many", lambda d, m, frames: d + m + frames % 7, (1, 2, 3), **options
    )
    fit_results(folder)
    shutil.copytree(single / "pictures", folder / "pictures")
    pictures = read_table(single, "pictures").query("estimator == 'halfpel'")
    copies = [pictures.assign(sequence=name, distance=1, target_bpp=0.1) for name in spreads]
    pd.concat(copies).to_csv(folder / "details/pictures.csv", index=False)
    return write_report(folder)


SCREENS = [(count, width) for count in (1, 4) for width in (320, 390, 412, 1280)]


@pytest.fixture(params=[*SCREENS, (50, 320), (50, 1280)], ids=str)
def opened(request, browser, pages):
    """Yield the page, its number of sequences and its width. It must stay silent and offline."""
    count, width = request.param
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(pages[count].as_uri())
    yield page, count, width
    allowed = ("data:", pages[count].as_uri(), (pages[count].parent / "pictures").as_uri())
    assert [url for url in requests if not url.startswith(allowed)] == []
    assert errors == []
    page.close()


def test_the_first_screen_answers_and_the_rest_is_reached_by_links(opened):
    page, count, width = opened
    assert page.locator(".verdicts tr").count() == 6
    for table in (".parameters", ".ranges"):
        assert page.locator(f".first {table} tbody tr").count() == count
    verdicts = page.locator(".verdicts").bounding_box()
    assert verdicts["y"] + verdicts["height"] < 800
    if width == 1280:
        assert (
            max(page.locator(table).bounding_box()["y"] for table in (".parameters", ".ranges"))
            < 700
        )
    assert page.locator("details[open]").count() == 0
    assert page.locator("nav a").count() == page.locator("body > h2").count()
    page.locator(".parameters .name a").last.click()
    assert page.locator("details.sequence").last.evaluate("element => element.open")


def test_four_clips_take_at_most_2000_words_outside_the_folds(browser, pages):
    page = browser.new_page()
    page.goto(pages[4].as_uri())
    text = page.inner_text("body")
    assert 500 < len(text.split()) <= 2000
    assert "motion_spread" in text and "one reference frame" in text
    page.close()


def test_a_link_into_a_fold_shows_its_heading(opened):
    page, _, _ = opened
    for link in (".parameters .name a", ".reasons a"):
        address = page.locator(link).last.get_attribute("href")
        page.evaluate(CLICK_WITH_FOLDS_CLOSED, address)
        page.wait_for_function(HEADING_IS_ON_SCREEN, arg=address[1:], timeout=10_000)


def test_a_click_flips_between_original_and_prediction_in_place(opened):
    page, _, _ = opened
    page.evaluate(UNFOLD)
    flip = page.locator(".flip:visible").first
    original, prediction = flip.locator("img.original"), flip.locator("img.prediction")
    assert original.get_attribute("src") != prediction.get_attribute("src")
    flip.scroll_into_view_if_needed()
    place = original.bounding_box()
    assert (original.is_visible(), prediction.is_visible()) == (True, False)
    original.click()
    assert (original.is_visible(), prediction.bounding_box()) == (False, place)
    page.keyboard.press("Space")
    assert (original.is_visible(), prediction.is_visible()) == (True, False)


def test_unfolded_it_fits_the_screen_and_names_stay_text(opened):
    page, count, width = opened
    page.evaluate(UNFOLD)
    sizes = page.evaluate(SHOWN_WIDTHS)
    assert len(sizes) >= 3 * count
    assert all(natural >= 176 and shown >= 280 for natural, shown in sizes)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(CUT_TABLES) == []
    descriptions = page.evaluate("[...document.images].map(image => image.alt)")
    assert all(len(text.split()) > 3 and ".png" not in text for text in descriptions)
    assert (page.evaluate("window.ran"), page.locator("#bold").count()) == (None, 0)
    assert count == 4 or page.locator(".summary a").first.inner_text() == HOSTILE
    assert page.locator("math mfrac").first.bounding_box()["height"] > 20
    assert "memory applies" not in page.inner_text("body")
    assert " nan" not in page.inner_text("body").lower()
    if count == 1:
        assert tomllib.loads(page.locator("pre").last.inner_text())["bpp"] == [0.05, 0.1, 0.3]


def test_fifty_sequences_stay_under_25_mb(pages):
    assert pages[50].stat().st_size < 25e6


def test_a_file_opens_beside_the_page_whose_folds_stay_open(browser, pages):
    page = browser.new_page()
    page.goto(pages[4].as_uri())
    page.evaluate(UNFOLD)
    with page.context.expect_page():
        page.locator("details.sequence figcaption a", has_text="PNG").first.click()
    assert page.url == pages[4].as_uri()
    assert page.locator("details:not([open])").count() == 0
    page.close()


def follow_every_link(browser, path):
    """Check that each link shows its target, or leads to a file. Return those files."""
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.goto(path.as_uri())
    links = dict(page.evaluate("[...document.links].map(a => [a.getAttribute('href'), a.href])"))
    files = set()
    for address, whole in links.items():
        if address.startswith("#"):
            page.evaluate(CLICK_WITH_FOLDS_CLOSED, address)
            page.wait_for_function(IS_ON_SCREEN, arg=address[1:], timeout=10_000)
        else:
            files.add(Path(unquote(urlparse(whole).path)))
    page.close()
    assert [file for file in files if not file.is_file()] == []
    return files


@pytest.mark.parametrize("count", [1, 4, 50])
def test_every_link_leads_somewhere_and_every_table_and_figure_is_linked(browser, pages, count):
    folder = pages[count].parent
    wanted = {
        *folder.glob("*.csv"),
        *folder.glob("*.tex"),
        *folder.glob("details/*"),
        *folder.glob("plots/*"),
    }
    assert wanted - follow_every_link(browser, pages[count]) == set()


def test_the_links_of_a_run_with_failed_cells_and_of_its_controls(browser, tmp_path):
    def fussy(first, second, t):
        if t < 0.5:
            raise ValueError("not this one")
        return first

    assert cli("synth", tmp_path / "made.y4m", "--size", "96x80", "--frames", 25).returncode == 0
    small = {"bpp": "none", "factors": "2,3,4"}
    controls, real = tmp_path / "my controls #1", tmp_path / "real"
    run_experiment(tmp_path / "made.y4m", controls, link=real, **small)
    clip = save_y4m(tmp_path / "car.y4m", real_lumas(25, (96, 80)))
    with pytest.warns(UserWarning, match="incomplete"):
        run_experiment(clip, real, link=controls, methods=["halfpel", fussy], **small)
    assert 'href="#problems"' in (real / "report.html").read_text("utf-8")
    assert controls / "report.html" in follow_every_link(browser, real / "report.html")
    assert real / "report.html" in follow_every_link(browser, controls / "report.html")

    page = browser.new_page(viewport={"width": 320, "height": 800})
    page.goto((controls / "report.html").as_uri())
    assert "This video is synthetic" in page.locator(".warnings").first.inner_text()
    true, fitted, _ = page.locator(".control tr").nth(1).locator("td").all_inner_texts()
    assert float(fitted.split()[0]) == pytest.approx(float(true), rel=0.1)
    assert page.evaluate(CUT_TABLES) == []
    page.close()


def test_folds_are_open_in_print(browser, pages):
    page = browser.new_page()
    page.goto(pages[1].as_uri())
    hidden = "[...document.querySelectorAll('table')].filter(t => !t.checkVisibility()).length"
    assert page.evaluate(hidden) > 0
    page.emulate_media(media="print")
    assert page.evaluate(hidden) == 0
    page.close()
