"""The visible checks catch each likely mistake, and give a hint only if they recognise it."""

import re
import tomllib
from contextlib import nullcontext
from functools import cache

import nbformat
import pytest
from runs.course.mistakes import MISTAKES

from fluidq.resources import bundled
from fluidq.runs.course import Assignment
from fluidq.runs.course.hints import known_mistakes, model_solutions

HINT = "You get this result if"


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


def verdict(name, task, code):
    """What the visible check says of `code` as the answer to a task, which it must reject."""
    names = dict(solved(name))
    exec(code, names)
    with pytest.raises(AssertionError) as failure:
        exec(cells(name)[f"test-{task}"], names)
    return str(failure.value)


@pytest.mark.slow
@pytest.mark.parametrize("name", MISTAKES)
def test_every_task_has_its_mistakes_and_every_practice_answer_is_confirmed(name, capsys):
    tasks = [label.removeprefix("test-") for label in cells(name) if label.startswith("test-")]
    for task in tasks:
        known = known_mistakes().get(name, {}).get(task.replace("-", "_"), [])
        assert len(known) + len(MISTAKES[name].get(task, [])) >= 3
    for task in (task for task in tasks if "work.confirm" in cells(name)[f"test-{task}"]):
        exec(cells(name)[f"test-{task}"], dict(solved(name)))
        confirmed = re.findall(r"(\w+) is right\.", capsys.readouterr().out)
        assert confirmed == re.findall(r"(?m)^(\w+) = None", cells(name)[task])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "task", "mistake"),
    [
        pytest.param(name, function.replace("_", "-"), mistake, id=f"{name}-{function}-{number}")
        for name, functions in known_mistakes().items()
        for function, mistakes in functions.items()
        for number, mistake in enumerate(mistakes)
    ],
)
def test_a_known_mistake_gets_its_own_hint(name, task, mistake):
    code = cells(name)[task].replace(mistake["right"], mistake["wrong"])
    assert verdict(name, task, code).endswith(f". {HINT} {mistake['cause']}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "task", "right", "wrong", "words"),
    [
        pytest.param(name, task, *mistake, id=f"{name}-{task}-{number}")
        for name, tasks in MISTAKES.items()
        for task, mistakes in tasks.items()
        for number, mistake in enumerate(mistakes)
    ],
)
def test_any_other_mistake_is_caught(name, task, right, wrong, words):
    message = verdict(name, task, cells(name)[task].replace(right, wrong))
    assert words in message
    assert HINT not in message


INEXACT_STAGES = """
exact = stages_ended
def stages_ended(transform, nu, stages):
    return exact(transform, nu, stages) + ERROR * (-1) ** (stages // 10)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("error", "passes"), [(0.99e-9, True), (-0.99e-9, True), (3e-9, False)])
def test_the_extrapolation_allows_the_errors_that_the_task_before_it_allows(error, passes):
    # The hidden test's weights alternate in sign as these errors do, and magnify them 913 times.
    notebook = nbformat.read(bundled("book/coursework/source/erlangization.ipynb"), 4)
    (test,) = [cell.source for cell in notebook.cells if "def check_cleared_by" in cell.source]
    names, code = dict(solved("erlangization")), cells("erlangization")
    exec(code["stages-ended"] + INEXACT_STAGES.replace("ERROR", repr(error)), names)
    exec(code["cleared-by"], names)
    with nullcontext() if passes else pytest.raises(AssertionError, match=r"\[40, 10, 30, 20\]"):
        exec(test, names)


OWN_THIN_BAND = """
def thin_band(Q, k, x):
    C = np.diag([1] * k + [-1] * (len(Q) - k))
    E = linalg.expm(EXPONENT)
    A, B, F, D = E[:k, :k], E[:k, k:], E[k:, :k], E[k:, k:]
    psi = -np.linalg.solve(A, B)
    return [psi, linalg.inv(A), F @ linalg.inv(A), D + F @ psi]
"""


@pytest.mark.parametrize(
    ("exponent", "ending"),
    [
        ("-Q @ C * x", "C goes on the left of Q."),
        ("C @ Q * x", "It should be expm(-CQx)."),
        ("-C @ Q", "for one rising and one falling phase."),
        ("-C @ Q.T * x", "for one rising and one falling phase."),
    ],
)
def test_a_mistake_is_recognised_in_other_code_or_else_only_described(exponent, ending):
    code = OWN_THIN_BAND.replace("EXPONENT", exponent)
    assert verdict("maxima", "thin-band", code).endswith(ending)


@pytest.mark.slow
@pytest.mark.parametrize("name", known_mistakes())
def test_a_result_that_is_one_percent_off_gets_no_hint(name):
    for function, code in model_solutions(name).items():
        spoiled = f"""{code}
exact = {function}
def {function}(*arguments):
    result = exact(*arguments)
    return tuple(1.01 * r for r in result) if isinstance(result, tuple) else 1.01 * result
"""
        assert HINT not in verdict(name, function.replace("_", "-"), spoiled)


@pytest.mark.parametrize("diagonal", ["P - np.eye(n)", "jumps - np.diag(jumps.sum(1))"])
@pytest.mark.parametrize(
    "solution",
    [
        "np.linalg.solve(np.vstack([A.T[:-1], np.ones(n)]), np.eye(n)[-1])",
        "np.linalg.solve(np.vstack([np.ones(n), A.T[1:]]), np.eye(n)[0])",
        "np.append(np.linalg.solve(A.T[:-1, :-1], -A[-1, :-1]), 1)",
        "np.append(1, np.linalg.solve(A.T[1:, 1:], -A[0, 1:]))",
        "np.linalg.lstsq(np.vstack([A.T, np.ones(n)]), np.eye(n + 1)[-1])[0]",
        "np.linalg.svd(A.T)[2][-1]",
    ],
)
def test_a_linear_solver_fails_the_visible_check_of_the_invariant_law(diagonal, solution):
    code = f"""
def invariant(P):
    n, jumps = len(P), P - np.diag(P.diagonal())
    A = {diagonal}
    p = {solution}
    return p / p.sum()
"""
    assert re.search("hardly moves|down to 1e-90", verdict("losses", "invariant", code))


def test_a_verdict_gives_neither_the_number_nor_a_guess_at_the_mistake():
    work = solved("losses")["work"]
    with pytest.raises(AssertionError, match="new_capacity is not right") as failure:
        work.confirm(new_capacity=1000)
    assert str(failure.value) == "new_capacity is not right."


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
