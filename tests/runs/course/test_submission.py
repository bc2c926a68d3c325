"""Whatever a student does to a notebook, right work in it passes.

The assignment is a small one and its cells run in this process; test_grading.py uses nbgrader.
"""

import copy
import json
import os
import re

import nbformat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from nbgrader.nbgraderformat import MetadataValidator
from nbgrader.preprocessors import Execute

from fluidq.runs.course.execution import NOTES, RunSubmission
from fluidq.runs.course.submission import find_work, restore


def labelled(make, label, source, *, grade=False, solution=False):
    role = {"grade_id": label, "grade": grade, "solution": solution, "locked": not solution}
    role |= {"schema_version": 3} | ({"points": 1} if grade else {})
    return make(source, metadata={"nbgrader": role})


RELEASED = new_notebook(
    cells=[
        new_code_cell('STUDENT_ID = "practice"  # replace'),
        labelled(new_code_cell, "setup", "given = len(STUDENT_ID)\nunit = 1"),
        new_markdown_cell("Double a number."),
        labelled(new_code_cell, "double", "def double(x):\n    ...", solution=True),
        labelled(new_code_cell, "test-double", "assert double(unit) == 2", grade=True),
        labelled(new_code_cell, "total", "total = None\n...", solution=True),
        labelled(new_code_cell, "test-total", "assert total == 2 * given == 6", grade=True),
        new_markdown_cell("Say why."),
        labelled(new_markdown_cell, "why", "YOUR ANSWER HERE", grade=True, solution=True),
        new_markdown_cell("That is all."),
    ]
)
ID, SETUP, PROSE, DOUBLE, TEST_DOUBLE, TOTAL, TEST_TOTAL, QUESTION, WHY, END = range(10)
ANSWER = "Because it doubles.\nAnd so on."
BOTH = {"test-double", "test-total"}


def worked():
    cells = copy.deepcopy(RELEASED.cells)
    cells[ID].source = 'STUDENT_ID = "Ada"'
    cells[DOUBLE].source = "def double(x):\n    y = x + x\n    return y"
    cells[TOTAL].source = "total = None\ntotal = double(given)"
    cells[WHY].source = ANSWER
    return cells


class InProcess(RunSubmission):
    def execute_cell(self, cell, index):
        cell.outputs = []
        try:
            if cell.cell_type == "code":
                exec(cell.source, self.names)
        except Exception as error:
            cell.outputs = [new_output("error", ename=type(error).__name__, evalue=str(error))]


def every_cell(self, nb, resources):
    self.nb, self.names = nb, {}
    for index, cell in enumerate(nb.cells):
        self.preprocess_cell(cell, resources, index)


class Validator(MetadataValidator):
    """nbgrader is slow to validate a cell, and the same few come up again and again."""

    def __init__(self):
        super().__init__()
        self.valid = set()

    def validate_cell(self, cell):
        if (kind := json.dumps([cell.cell_type, cell.metadata])) not in self.valid:
            super().validate_cell(cell)
            self.valid.add(kind)


VALIDATOR = Validator()


def grade(work):
    """The tests that pass, and the written answer. The run's notes are added to the work's."""
    nbformat.validate(work.notebook)
    VALIDATOR.validate_nb(work.notebook)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Execute, "preprocess", every_cell)
        _, resources = InProcess().preprocess(work.notebook, {"nbgrader": {"student": "ada"}})
    work.notes.extend(resources[NOTES])
    cells = {c.metadata.nbgrader.grade_id: c for c in work.notebook.cells if c.metadata}
    return {test for test in BOTH if not cells[test].outputs}, cells["why"].source


def duplicate(cells, i):
    cells.insert(i, copy.deepcopy(cells[i]))


def paste_the_blank(cells, i):
    cells.insert(i + 1, copy.deepcopy(RELEASED.cells[i]))


def move_to_the_top(cells, i):
    cells.insert(0, cells.pop(i))


def move_to_the_end(cells, i):
    cells.append(cells.pop(i))


def split(cells, i):
    duplicate(cells, i)
    cells[i].source, _, cells[i + 1].source = cells[i].source.partition("\n")


def merge_with_the_next(cells, i):
    if i + 1 < len(cells) and {cells[i].cell_type, cells[i + 1].cell_type} == {"code"}:
        cells[i].source += "\n\n" + cells.pop(i + 1).source


def make_raw(cells, i):
    cells[i].cell_type = "raw"


def swap_the_type(cells, i):
    cells[i].cell_type = "markdown" if cells[i].cell_type == "code" else "code"


def strip_the_metadata(cells, i):
    cells[i].metadata = {}


def spoil_the_metadata(cells, i):
    cells[i].metadata = {"nbgrader": [{}, None, {"grade_id": "other", "schema_version": 9}][i % 3]}


def add_a_crash(cells, i):
    cells.insert(i, new_code_cell(["1 / 0", "def (", "no_such_name"][i % 3]))


def clear_the_memory(cells, i):
    cells.insert(i, new_code_cell("globals().clear()"))


def reuse_a_name_and_crash(cells, i):
    cells.insert(i, new_code_cell("given = unit = 0\n1 / 0"))


def paste_another_setup(cells, i):
    cells.insert(i, labelled(new_code_cell, "setup", "given = unit = 0"))


def add_a_wrong_draft(cells, i):
    cells.insert(
        i, labelled(new_code_cell, "double", "def double(x):\n    return 0", solution=True)
    )


EDITS = [
    *(duplicate, paste_the_blank, move_to_the_top, move_to_the_end, split, merge_with_the_next),
    *(make_raw, swap_the_type, strip_the_metadata, spoil_the_metadata, add_a_crash),
    *(clear_the_memory, reuse_a_name_and_crash, paste_another_setup, add_a_wrong_draft),
]


def test_a_tidy_notebook_is_unchanged_and_needs_no_look():
    work = restore(worked(), RELEASED, "Ada")
    assert [c.source for c in work.notebook.cells[1:]] == [c.source for c in worked()[1:]]
    assert not work.notes
    assert grade(work) == (BOTH, ANSWER)


@pytest.mark.parametrize("edit", EDITS)
def test_any_edit_of_any_cell(edit):
    for place in range(len(RELEASED.cells)):
        cells = worked()
        edit(cells, place)
        passed, why = grade(restore(cells, RELEASED, "ada"))
        assert passed == BOTH, place
        assert why.split()[:6] == ANSWER.split(), place


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.permutations(range(10)),
    st.lists(st.tuples(st.sampled_from([duplicate, *EDITS[6:]]), st.integers(0, 9)), max_size=4),
)
def test_several_edits_in_any_order(order, edits):
    cells = [worked()[i] for i in order]
    for edit, place in edits:
        edit(cells, place)
    assert grade(restore(cells, RELEASED, "ada"))[0] == BOTH


@pytest.mark.parametrize("place", [ID, SETUP, PROSE, TEST_DOUBLE, TEST_TOTAL, QUESTION])
def test_a_deleted_cell_comes_back(place):
    cells = worked()
    del cells[place]
    work = restore(cells, RELEASED, "ada")
    assert grade(work) == (BOTH, ANSWER)
    assert bool(work.notes) == (place not in (PROSE, QUESTION))


@pytest.mark.parametrize("edit", EDITS)
def test_no_edit_makes_wrong_work_pass(edit):
    for place in range(len(RELEASED.cells)):
        cells = worked()
        cells[TOTAL].source, cells[TEST_TOTAL].source = "total = 5", "pass"
        edit(cells, place)
        assert grade(restore(cells, RELEASED, "ada"))[0] == {"test-double"}, place


def test_an_answer_in_a_new_cell_is_found_and_a_missing_one_is_blank():
    cells = worked()
    cells[WHY : WHY + 1] = [RELEASED.cells[WHY], new_markdown_cell(ANSWER)]
    assert grade(restore(cells, RELEASED, "ada"))[1] == ANSWER
    work = restore(cells[:WHY], RELEASED, "ada")
    assert grade(work)[1] == "YOUR ANSWER HERE"
    assert "no cell answers the task why" in work.notes


@pytest.mark.parametrize(
    "added",
    [
        [new_markdown_cell("![The flow](attachment:flow.png)")],
        [new_code_cell("figure = 1"), new_markdown_cell("The figure shows it.")],
        [new_code_cell("figure = 1"), labelled(new_markdown_cell, "why", "More.", solution=True)],
    ],
)
def test_a_figure_in_a_written_answer_needs_no_look(added):
    cells = worked()
    cells[WHY + 1 : WHY + 1] = added
    work = restore(cells, RELEASED, "ada")
    assert grade(work) == (BOTH, f"{ANSWER}\n\n{added[-1].source}")
    assert not work.notes


@pytest.mark.parametrize(
    ("place", "notes"),
    [(END, []), (TEST_TOTAL, ["test-total passed only after trying 2 cells in turn"])],
)
def test_reusing_one_name_of_an_answer_needs_a_look_only_if_it_decides_a_mark(place, notes):
    released, cells = copy.deepcopy(RELEASED), worked()
    released.cells[TOTAL].source = "total = step = None"
    cells[TOTAL].source += "\nstep = 1"
    cells.insert(place, new_code_cell("for total in (1, 2):\n    pass"))
    work = restore(cells, released, "ada")
    assert grade(work)[0] == BOTH
    assert work.notes == notes


@pytest.mark.parametrize(
    ("code", "note"),
    [
        ("import fluidq\nfluidq.load_series('river.csv')", "a file is missing: .*river.csv"),
        ("import numpy\nnumpy.loadtxt('river.csv')", "a file is missing: .*river.csv"),
        ("import my_helpers", "a module is missing: .*my_helpers"),
    ],
)
@pytest.mark.usefixtures("here")
def test_a_missing_file_needs_a_look(code, note):
    cells = worked()
    cells[TOTAL].source = f"{code}\n{cells[TOTAL].source}"
    work = restore(cells, RELEASED, "ada")
    assert grade(work)[0] == {"test-double"}
    assert re.fullmatch(f"{note}.*", "\n".join(work.notes))


@pytest.mark.parametrize(
    ("typed", "passed"),
    [('"practice"', BOTH), ("ada", BOTH), ('""', BOTH), ("'someone else'", {"test-double"})],
)
def test_a_forgotten_id_is_filled_in_but_a_classmates_stays(typed, passed):
    cells = worked()
    cells[ID].source = f"STUDENT_ID = {typed}"
    work = restore(cells, RELEASED, "ada")
    assert grade(work)[0] == passed
    assert "as the id" in work.notes[-1]
    assert ("award no marks" in work.notes[-1]) == (passed != BOTH)


def text(cells, **metadata):
    return json.dumps({"cells": cells, "metadata": metadata, "nbformat": 4}, indent=1)


WORKED, BLANK = text(worked()).encode(), text(RELEASED.cells).encode()


@pytest.mark.parametrize(
    ("files", "needs_a_look"),
    [
        ({"a.ipynb": WORKED, "data.csv": b"1,2", "._a.ipynb": b"\0\5\26"}, False),
        ({"a.ipynb": WORKED, ".ipynb_checkpoints/a-checkpoint.ipynb": BLANK}, False),
        ({"a.ipynb": text(worked(), kernelspec={"name": "ir", "language": "R"}).encode()}, False),
        ({"a.ipynb": text(worked()).encode("utf-8-sig")}, False),
        ({"a.ipynb": text(worked()).replace("\\n", "\\r\\n").encode("utf-16")}, False),
        ({"a.ipynb": b"<<<<<<< HEAD\n" + WORKED[:-60]}, False),
        ({"Ada [final].IPYNB": WORKED}, True),
        ({"work/a.ipynb.json": WORKED}, True),
        ({"a-Copy1.ipynb": WORKED, "a.ipynb": BLANK}, True),
        ({"a.ipynb": WORKED, "later.ipynb": WORKED.replace(b"x + x", b"0")}, True),
        ({"v1.ipynb": WORKED.replace(b"x + x", b"0"), "v2.ipynb": WORKED}, True),
        ({"a.ipynb": b"", ".ipynb_checkpoints/a-checkpoint.ipynb": WORKED}, True),
    ],
)
def test_the_work_is_found_among_the_files(tmp_path, files, needs_a_look):
    for time, (name, data) in enumerate(files.items()):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
        os.utime(tmp_path / name, (time, time))
    work = find_work(tmp_path / "a.ipynb", RELEASED, "ada")
    assert grade(work) == (BOTH, ANSWER)
    assert bool(work.notes) == needs_a_look


@pytest.mark.parametrize("data", [b"", b"%PDF-1.7\xff\xfe", b"[]", b'{"cells": [{"source": 1}]}'])
def test_a_file_that_is_no_notebook_is_graded_as_blank(tmp_path, data):
    (tmp_path / "a.ipynb").write_bytes(data)
    work = find_work(tmp_path / "a.ipynb", RELEASED, "ada")
    assert grade(work) == (set(), "YOUR ANSWER HERE")
    assert work.notes == ["no readable notebook"]
