"""The built book, as a reader's browser shows it."""

import json
import re
import zipfile
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from pages import CHAPTERS, LESSONS, PAGES, ROOT
from playwright.sync_api import expect

from fluidq.runs.notebooks import FIXED_MARK
from tools.book_listings import from_scratch, notebooks

pytestmark = pytest.mark.site
expect.set_options(timeout=30_000)  # the other tests may be filling the cores

DESKTOP, PHONE = {"width": 1400, "height": 900}, {"width": 390, "height": 740}

TYPESET = "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"

# A new width can make the browser choose other images.
IMAGES_LOADED = """async () => {
    for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
    await Promise.allSettled([...document.querySelectorAll("picture img")].map(e => e.decode()));
}"""

UNFOLD = """() => {
    document.querySelectorAll("article details").forEach(e => e.open = true);
    document.querySelectorAll(".toggle-hidden").forEach(e => e.classList.remove("toggle-hidden"));
    document.querySelector("#show-code")?.click();
}"""

FAULTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const say = (what, elements) => elements.map(e => `${what}: ${e.outerHTML.slice(0, 200)}`);
    const page = document.documentElement;
    const edge = document.querySelector("article").getBoundingClientRect().right + 1;
    const scrolls = e => e.tagName != "ARTICLE" && (
        ["auto", "scroll"].includes(getComputedStyle(e).overflowX)
        && e.getBoundingClientRect().right <= edge || scrolls(e.parentElement));
    const sticksOut = e => e.getBoundingClientRect().right > edge && !scrolls(e.parentElement);
    return [
        ...say("not typeset", all("article .math").filter(e => !e.querySelector("mjx-container"))),
        ...say("bad maths", all("mjx-merror, mjx-mtext[style*='color: red']")),
        ...say("broken image", all("img").filter(e => !e.naturalWidth)),
        ...say("no alt text", all("article img").filter(e => !e.alt || e.alt.includes("_images"))),
        ...say("cut off", all("article :is(mjx-math, table, img, pre, code, a)").filter(sticksOut)),
        ...(page.scrollWidth > page.clientWidth ? ["the page scrolls sideways"] : []),
    ];
}"""


# The displayed equations that are wider than their place, with their TeX and their cues.
TOO_WIDE = """async () => {
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
    return [...document.querySelectorAll("article div.math mjx-container")]
        .filter(e => e.scrollWidth > e.clientWidth + 1)
        .map(e => [
            MathJax.startup.document.getMathItemsWithin(e.parentElement)[0].math,
            getComputedStyle(e, "::after").content,
        ]);
}"""


@pytest.fixture(scope="module")
def address(site, serve):
    return serve(site)


@pytest.fixture(scope="module")
def window(browser):
    return browser.new_context(viewport=DESKTOP)


@pytest.fixture
def tab(window, address):
    """A tab whose test fails on a script's error, a missing file or a request to another host."""
    page, troubles = window.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error.message))
    page.on("response", lambda answer: answer.status < 400 or troubles.append(answer.url))
    page.on("request", lambda sent: sent.url.startswith(address) or troubles.append(sent.url))
    yield page
    page.close()
    assert [trouble for trouble in troubles if not trouble.endswith("/favicon.ico")] == []


@cache
def parsed(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


@cache
def ids_in(path):
    return {tag["id"] for tag in parsed(path).find_all(id=True)}


@pytest.mark.parametrize("page", PAGES)
def test_a_page_works_on_a_desktop_and_on_a_phone(tab, address, page):
    # A chapter takes seconds to typeset, so one visit serves all the checks.
    tab.goto(f"{address}/{page}.html")
    tab.evaluate(TYPESET)
    tab.wait_for_selector("html[data-cues]")
    name = page.removeprefix("book/")
    if name in CHAPTERS:
        assert_a_solution_unfolds(tab)
        assert_the_notebook_downloads(tab, name)
    tab.evaluate(UNFOLD)
    for size in (DESKTOP, PHONE):
        assert_whole(tab, size)
    if name in LESSONS:
        assert_every_slider_moves_its_figure_by_keyboard_on_a_phone(tab)


def assert_whole(tab, size):
    tab.set_viewport_size(size)
    tab.evaluate(IMAGES_LOADED)
    assert tab.evaluate(FAULTS) == [], size
    for tex, cue in tab.evaluate(TOO_WIDE):
        assert size == PHONE, tex
        assert re.search("matrix|array", tex), f"break this equation to fit a phone: {tex}"
        assert "scroll" in cue, tex


def assert_a_solution_unfolds(tab):
    assert tab.locator(".solution:not(.toggle-hidden)").count() == 0
    solution = tab.locator(".solution").last
    content = solution.locator("> :not(.admonition-title)").last
    assert content.bounding_box()["height"] == 0
    solution.locator("> .admonition-title").click()
    expect(content).to_be_visible()


def assert_the_notebook_downloads(tab, name):
    link = tab.locator("a.btn-download-source-button").evaluate("link => link.href")
    download, source = (
        tab.request.get(link).text(),
        (ROOT / f"book/{name}.ipynb").read_text("utf-8"),
    )
    assert "{cite:" not in download
    assert '"image/png"' in download
    assert FIXED_MARK not in download + tab.content(), "the mark is for reruns"
    download, source = (
        [cell["source"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        for text in (download, source)
    )
    assert download == source


def assert_every_slider_moves_its_figure_by_keyboard_on_a_phone(tab):
    figures = tab.locator(".fluidq-sliders").all()
    assert figures
    for figure in figures:
        canvas = figure.locator("canvas")
        for slider in figure.get_by_role("slider").all():
            start, pictures = slider.input_value(), set()
            for key in ("Home", "End"):
                slider.press(key)
                pictures.add(canvas.evaluate("canvas => canvas.toDataURL()"))
            assert len(pictures) == 2, slider.get_attribute("aria-label")
            slider.fill(start)
        assert 280 < canvas.bounding_box()["width"] < PHONE["width"]


@pytest.mark.parametrize("page", PAGES)
def test_every_internal_link_arrives(site, page):
    path = site / f"{page}.html"
    for link in {anchor["href"] for anchor in parsed(path).select("a[href]")}:
        parts = urlsplit(link)
        if not parts.scheme:
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            assert target.is_file(), link
            assert not parts.fragment or unquote(parts.fragment) in ids_in(target), link


@pytest.mark.parametrize("page", PAGES)
def test_no_markup_is_left_in_the_text(site, page):
    article = parsed(site / f"{page}.html").article
    verbatim = {
        id(text) for tag in article.select("pre, code, script, .math") for text in tag.strings
    }
    prose = "".join(text for text in article.strings if id(text) not in verbatim)
    assert re.findall(r".{0,30}(?:\$|```|\\[a-z]{2,}|\| --- \|).{0,30}", prose) == []


def test_search_finds_a_chapter(tab, address):
    tab.goto(f"{address}/index.html")
    tab.wait_for_url(f"**/{PAGES[0]}.html")
    tab.locator("button.search-button__button:visible").first.click()
    tab.keyboard.type("trough")
    tab.keyboard.press("Enter")
    tab.wait_for_url("**/search.html?q=trough")
    tab.locator("#search-results a[href*='maxima.html']").first.click()
    tab.wait_for_url("**/book/maxima.html*")
    expect(tab.locator("article")).to_contain_text("trough")


def test_the_menu_opens_on_a_phone(tab, address):
    tab.set_viewport_size(PHONE)
    tab.goto(f"{address}/{PAGES[0]}.html")
    link = tab.locator(".bd-sidebar-primary a[href='primer.html']")
    expect(link).not_to_be_in_viewport()
    tab.locator(".primary-toggle:visible").first.click()
    expect(link).to_be_in_viewport()


@pytest.mark.parametrize("name", LESSONS)
def test_only_a_figure_has_a_bar_for_its_code(site, name):
    bars = parsed(site / f"book/{name}.html").select("div.cell > details.hide")
    assert bars
    assert [bar.get_text()[:200] for bar in bars if not bar.parent.figure] == []


def test_one_switch_shows_the_code_of_sentences_and_tables(tab, address):
    tab.goto(f"{address}/book/primer.html")
    cell = tab.locator("div.cell:has(.behind-switch):has(table)").first
    expect(cell.locator("table")).to_be_visible()
    expect(cell.locator("pre")).to_be_hidden()
    tab.get_by_label("Show the code that computes").check()
    expect(cell.locator("pre")).to_be_visible()


def test_a_phone_gets_the_panels_of_a_figure_one_above_the_other(tab, address):
    tab.goto(f"{address}/book/primer.html")
    image, shapes = tab.locator("#fig-primer-drift img"), []
    for size in (DESKTOP, PHONE):
        tab.set_viewport_size(size)
        tab.evaluate(IMAGES_LOADED)
        shapes.append(image.evaluate("image => image.naturalHeight / image.naturalWidth"))
    assert shapes[0] < 1 < shapes[1]


def test_the_site_offers_the_listings_as_one_file(site):
    (link,) = parsed(site / "book/intro.html").select("a[href$='from_scratch.py']")
    for path in (site / "book" / link["href"], site / "from_scratch.py"):
        assert path.read_text("utf-8") == from_scratch(notebooks(ROOT))


def test_the_site_offers_a_wheel_of_these_sources(site):
    for page in (site / "book/intro.html", site / "book/manual/install.html"):
        (link,) = parsed(page).select("a[href$='.whl']")
        path = page.parent / link["href"]
        assert f'"./{path.name}[run]"' in parsed(page).article.get_text()
    with zipfile.ZipFile(path) as wheel:
        for file in ("fluidq/__init__.py", "fluidq/plotting/static/sliders.js"):
            assert wheel.read(file) == (ROOT / "src" / file).read_bytes()
        assert "fluidq/_bundled/book/maxima.ipynb" in wheel.namelist()


def test_the_api_page_links_each_function_to_its_source(site):
    page = site / "book/api.html"
    signatures = parsed(page).select("dl.py:is(.function, .class) > dt")
    assert len(signatures) > 30
    assert [dt["id"] for dt in signatures if not dt.select("a[href*='_modules/']")] == []


def test_the_api_page_reads_no_prose_as_markup(site):
    article = parsed(site / "book/api.html").article
    assert article.select("ol.upperalpha, ol.upperroman") == [], "an author's initial became a list"
    assert [dt for dt in article.select("dl.field-list > dt") if dt.text == "Type:"] == []
