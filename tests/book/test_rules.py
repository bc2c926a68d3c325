"""The rules of writing that hold for the whole book, checked on its sources."""

import ast
import re
import symtable

import nbformat
import pytest
from pages import BOOK, LESSONS, name_of, sources

FOLDED = {"hide-input", "remove-input", "hide-cell", "remove-cell"}

each_notebook = pytest.mark.parametrize("path", sorted(BOOK.glob("*.ipynb")), ids=name_of)


def cells(path):
    return nbformat.read(path, 4).cells


def prose(path):
    """What a page says in Markdown, whether it is written or computed."""
    if path.suffix == ".md":
        return path.read_text("utf-8")
    written = [cell.source for cell in cells(path) if cell.cell_type == "markdown"]
    outputs = [output for cell in cells(path) for output in cell.get("outputs", [])]
    return "\n\n".join(written + [out.get("data", {}).get("text/markdown", "") for out in outputs])


def is_visible(cell):
    return cell.cell_type == "code" and not FOLDED & set(cell.metadata.get("tags", []))


def names(source):
    """The global names that a piece of code sets, and those that it takes from elsewhere."""
    module = symtable.symtable(source, "cell", "exec")
    defined = {s.get_name() for s in module.get_symbols() if s.is_assigned() or s.is_imported()}
    used, scopes = set(), [module]
    for scope in scopes:
        scopes += scope.get_children()
        used |= {s.get_name() for s in scope.get_symbols() if s.is_referenced() and s.is_global()}
    return defined, used - defined


def borrowed_from_folded_cells(code):
    """Each name that a visible cell uses although only folded cells have set it."""
    shown, hidden, borrowed = set(), set(), set()
    for cell in code:
        defined, used = names(cell.source)
        if is_visible(cell):
            borrowed |= (used & hidden) - shown
        (shown if is_visible(cell) else hidden).update(defined)
    return borrowed


def test_a_borrowed_name_is_found_even_inside_a_function():
    new = nbformat.v4.new_code_cell
    folded = new("m, x, k = 1, 2, 3", metadata={"tags": ["hide-input"]})
    visible = new("x = 1\ndef f(k):\n    return m + x + k")
    assert borrowed_from_folded_cells([folded, visible]) == {"m"}


@each_notebook
def test_visible_code_uses_no_name_from_a_folded_cell(path):
    assert not borrowed_from_folded_cells(c for c in cells(path) if c.cell_type == "code")


@each_notebook
def test_visible_code_holds_no_formatting(path):
    for cell in filter(is_visible, cells(path)):
        formats = [getattr(node, "format_spec", None) for node in ast.walk(ast.parse(cell.source))]
        assert not any(formats), cell.source
        assert not re.search(r"\b(say|table)\(", cell.source), cell.source


@each_notebook
def test_prose_writes_a_power_of_ten_as_mathematics(path):
    text = re.sub(r"`[^`\n]+`", "", prose(path))
    assert re.findall(r".{0,30}\b\d+(?:\.\d+)?e[-+]\d+", text) == []


@pytest.mark.parametrize("name", LESSONS)
def test_a_link_to_a_chapter_uses_the_name_in_its_title(name):
    title = re.search(r"(?m)^# (.+): ", prose(BOOK / f"{name}.ipynb"))
    assert title, "a title reads `Name: what it is about`"
    word = re.match(r"\w+", title[1])[0].lower()
    for page in [*sources("*.md"), *BOOK.glob("*.ipynb")]:
        markdown = prose(page)
        links = re.findall(rf"\[([^][]+)\]\((?:\.\./)*{name}\.ipynb\)", markdown)
        links += re.findall(rf"\{{ref\}}`([^`<]+)<ch-{name}>`", markdown)
        assert [text for text in links if word not in text.lower()] == [], name_of(page)


@pytest.mark.parametrize("name", LESSONS)
def test_a_chapter_has_an_algorithm_a_diagram_and_sliders(name):
    text = "\n".join(cell.source for cell in cells(BOOK / f"{name}.ipynb"))
    assert "{prf:algorithm}" in text
    assert "state_diagram(" in text
    assert "sliders(" in text
    assert not re.search(r"\{prf:\w+\}.* there\b", text), "say whose theorem it is"
