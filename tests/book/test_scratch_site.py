"""The book's configuration, tried on a page that the book itself does not have."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import nbformat
import pytest
import yaml
from pages import ROOT
from playwright.sync_api import expect
from scratch import write_notebook
from sphinx.errors import ExtensionError

from tools import book_notebooks

pytestmark = pytest.mark.site

LABELS = [
    r"$x$ $$y$$ \(z\) \[w\] \begin{equation}v\end{equation}",
    "<img src=x onerror=alert(1)> &amp; <!--",
    "*a* _b_ `c` [d](e) {ref}`f` {{g}} h|i",
    '# "j" -- k... www.example.org',
    "1. l",
]


@pytest.fixture(scope="module")
def page(tmp_path_factory, browser, serve):
    folder = tmp_path_factory.mktemp("site")
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["repository"]["url"] = "https://github.com/OWNER/REPOSITORY"
    (folder / "_config.yml").write_text(yaml.safe_dump(config))
    (folder / "_toc.yml").write_text("format: jb-book\nroot: book/toy\n")
    for part in ("tools", "book/_static"):
        shutil.copytree(ROOT / part, folder / part)
    shutil.copy(ROOT / "book/references.bib", folder / "book")
    cell = """
from fluidq import report
for label in labels:
    report.say(report.plain(label))
report.table(["$x^2$"], [[report.plain(label)] for label in labels])
"""
    notebook = folder / "book/toy.ipynb"
    write_notebook(notebook, f"labels = {LABELS!r}", cell, kernel="python3")
    toy = nbformat.read(notebook, 4)
    toy.cells.append(nbformat.v4.new_markdown_cell(f"$$ {' + '.join('abcdefghijklmnop')} $$"))
    nbformat.write(toy, notebook)
    build = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    subprocess.run([*build, folder, "--warningiserror"], check=True)
    tab = browser.new_page()
    tab.goto(f"{serve(folder / '_build/html')}/book/toy.html")
    tab.evaluate("() => MathJax.startup.promise")
    return tab


def test_plain_text_stays_text(page):
    # Jupyter looks for maths in all of an output, as this makes the page do.
    page.evaluate("""() => {
        const outputs = [...document.querySelectorAll(".cell_output")];
        outputs.forEach(output => output.classList.add("mathjax_process"));
        return MathJax.typesetPromise(outputs);
    }""")
    assert page.locator(".cell_output > p").all_inner_texts() == LABELS
    assert page.locator(".cell_output td").all_inner_texts() == LABELS
    assert page.locator(".cell_output mjx-container").count() == 1


def test_an_address_brings_launch_buttons(page):
    link = page.locator(".dropdown-launch-buttons a").get_attribute("href")
    assert link.endswith("/v2/gh/OWNER/REPOSITORY/main?urlpath=lab/tree/book/toy.ipynb")


def test_an_equation_that_must_scroll_says_so_and_scrolls_by_keyboard(page):
    equation = page.locator("div.math mjx-container")
    cue = "e => getComputedStyle(e, '::after').content"
    page.wait_for_selector("html[data-cues]")
    assert equation.evaluate(cue) == "none"

    page.set_viewport_size({"width": 390, "height": 740})
    expect(equation).not_to_have_css("mask-image", "none")
    assert "scroll for the rest" in equation.evaluate(cue)
    for _ in range(5):
        equation.press("ArrowRight")
    expect(equation).to_have_css("mask-image", "none")  # nothing more is hidden on the right


def test_a_figure_that_could_not_be_drawn_fails_the_build(tmp_path):
    # Only the build draws the chapters' figures: see book/conftest.py.
    shown = nbformat.v4.new_output("error", ename="ValueError", evalue="Unknown symbol")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=[shown])])
    (folder := tmp_path / "_sources").mkdir()
    nbformat.write(notebook, folder / "toy.ipynb")
    app = SimpleNamespace(
        builder=SimpleNamespace(format="html"),
        env=SimpleNamespace(mystnb_config=SimpleNamespace(output_folder=folder)),
        outdir=tmp_path,
        connect=lambda event, handler: handler(app, None),
    )
    with pytest.raises(ExtensionError, match=r"toy\.ipynb shows an error: ValueError"):
        book_notebooks.setup(app)
