"""What the pages point to exists, and every page is in the book."""

import ast
import re
from functools import cache

import pytest
from pages import BOOK, CHAPTERS, PAGES, ROOT, name_of, sources
from pybtex.database import parse_file

import fluidq as fq

FRAGMENTS = [BOOK / page / f"{name}.md" for page in ("errata", "figure_index") for name in CHAPTERS]


@cache
def defined_in(file):
    return {getattr(node, "name", "") for node in ast.parse((ROOT / file).read_text("utf-8")).body}


@pytest.mark.parametrize("fragment", FRAGMENTS, ids=name_of)
def test_each_cited_test_exists(fragment):
    cited = re.findall(r"(tests/[\w/]+\.py)::(\w+)", fragment.read_text("utf-8"))
    assert cited
    for file, test in cited:
        assert test in defined_in(file), f"{file}::{test}"


@pytest.mark.parametrize("fragment", FRAGMENTS, ids=name_of)
def test_each_chapter_is_in_the_errata_and_the_index(fragment):
    page = fragment.parent.with_suffix(".md").read_text("utf-8")
    assert f"{{include}} {fragment.parent.name}/{fragment.name}" in page


def test_every_page_is_in_the_table_of_contents():
    found = {*sources("*.md"), *sources("*.ipynb")} - {*FRAGMENTS, *sources("coursework/source/*")}
    assert {name_of(path.with_suffix("")) for path in found} == set(PAGES)


def cited_in(module):
    """The year and the first words of the title of each work in the module's References."""
    for node in ast.walk(ast.parse(module.read_text("utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            section = (ast.get_docstring(node) or "").partition("References\n----------\n")[2]
            text = " ".join(section.partition("\n\n")[0].split())
            works = re.findall(r"\((\d{4})\)\. (?=[A-Z])([^.,?]+)", text)
            assert works or not text, f"{module.name}: write Authors (year). Title."
            yield from works


def letters(title):
    return re.sub("[^a-z]", "", title.lower())


def test_every_work_that_the_library_cites_is_in_the_bibliography():
    entries = parse_file(BOOK / "references.bib").entries.values()
    known = [(entry.fields["year"], letters(entry.fields["title"])) for entry in entries]
    cited = {work for module in (ROOT / "src").rglob("*.py") for work in cited_in(module)}
    assert len(cited) > 40
    for year, title in cited:
        assert any(y == year and t.startswith(letters(title)) for y, t in known), title


def test_every_question_cites_its_method():
    page = (BOOK / "api.md").read_text("utf-8").partition("\n## Questions")[2].partition("\n## ")[0]
    questions = re.findall(r"autofunction:: fluidq\.(\w+)", page)
    assert "stationary" in questions
    assert [name for name in questions if "References" not in getattr(fq, name).__doc__] == []
