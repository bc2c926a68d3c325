"""The visible checks pass the model solutions, and meet each likely mistake with its hint."""

import re
import tomllib
from functools import cache

import nbformat
import pytest
from runs.course.mistakes import MISTAKES

from fluidq.resources import bundled
from fluidq.runs.course import Assignment


@cache
def cells(name):
    notebook = nbformat.read(bundled("book/coursework/source") / f"{name}.ipynb", 4)
    code = [c for c in notebook.cells if c.cell_type == "code" and "nbgrader" in c.metadata]
    hidden = re.compile(r"### BEGIN HIDDEN TESTS.*?END HIDDEN TESTS", re.DOTALL)
    return {cell.metadata.nbgrader.grade_id: hidden.sub("", cell.source) for cell in code}


@cache
def solved(name):
    names = {"STUDENT_ID": "practice", "__name__": "__main__"}
    for label, source in cells(name).items():
        if label != "picture" and not label.startswith("test-"):
            exec(source, names)
    return names


@pytest.mark.parametrize("name", MISTAKES)
def test_every_task_has_its_mistakes_and_every_practice_answer_is_confirmed(name, capsys):
    tasks = [label.removeprefix("test-") for label in cells(name) if label.startswith("test-")]
    assert tasks == list(MISTAKES[name])
    assert all(len(mistakes) >= 3 for mistakes in MISTAKES[name].values())
    for task in (task for task in tasks if "work.confirm" in cells(name)[f"test-{task}"]):
        exec(cells(name)[f"test-{task}"], dict(solved(name)))
        confirmed = re.findall(r"(\w+) is right\.", capsys.readouterr().out)
        assert confirmed == re.findall(r"(?m)^(\w+) = None", cells(name)[task])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "task", "right", "wrong", "hint"),
    [
        pytest.param(name, task, *mistake, id=f"{name}-{task}-{number}")
        for name, tasks in MISTAKES.items()
        for task, mistakes in tasks.items()
        for number, mistake in enumerate(mistakes)
    ],
)
def test_a_mistake_gets_its_hint(name, task, right, wrong, hint):
    names = dict(solved(name))
    exec(cells(name)[task].replace(right, wrong), names)
    with pytest.raises(AssertionError, match=re.escape(hint)):
        exec(cells(name)[f"test-{task}"], names)


def test_a_verdict_does_not_give_the_number():
    work = solved("losses")["work"]
    with pytest.raises(AssertionError, match="new_capacity is not right") as verdict:
        work.confirm(new_capacity=1000)
    assert not re.search(r"\d", str(verdict.value))


@pytest.mark.parametrize(("student", "seed"), [("ada", 0), ("practice", 7)])
def test_other_parameters_get_no_verdict(student, seed, capsys):
    key = tomllib.loads(bundled("book/coursework/practice.toml").read_text(encoding="utf-8"))
    work = Assignment("losses", student, seed, capacity=(2, 4))
    work.confirm(new_capacity=key["losses"]["new_capacity"]["right"])
    work.confirm(new_capacity=1000)
    assert not capsys.readouterr().out


def test_practice_is_the_same_in_every_course():
    for name in MISTAKES:
        names = {"STUDENT_ID": "practice"}
        exec(cells(name)["setup"].replace("COURSE_SEED = 0", "COURSE_SEED = 7"), names)
        assert names["work"].given == solved(name)["work"].given
