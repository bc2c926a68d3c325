"""`fluidq course init`: a folder that nbgrader can run a course from."""

import argparse
import os
import secrets
import sysconfig
from pathlib import Path
from typing import Any

from fluidq import checks
from fluidq.errors import ModelError
from fluidq.resources import bundled
from fluidq.runs.extras import require

ASSIGNMENTS = ("maxima", "erlangization", "feedback", "losses", "birth_death", "measured")
BOOK_SEED = "COURSE_SEED = 0"
"""The line of each source notebook that a course replaces."""

CONFIG = '''"""nbgrader's settings for this course. Run nbgrader from this folder."""

from fluidq.runs.course import configure

c = get_config()
configure(c)

c.CourseDirectory.course_id = "fluid-queues"
c.Execute.timeout = 60  # seconds that one cell of a submission may take
'''


def configure(config: Any) -> None:
    """Set up nbgrader for these assignments. A course's nbgrader_config.py calls this.

    It makes student notebooks run before any work is done, finds the work in whatever a student
    hands in, tells each graded notebook whose submission it is, and keeps ids as text in the
    exported marks.
    """
    from nbgrader.apps import api, autogradeapp

    from fluidq.runs.course import autograde, execution, marks

    # nbgrader runs the command `alembic`, which is not on the path of an inactive environment.
    scripts, path = sysconfig.get_path("scripts"), os.get_exec_path()
    if scripts not in path:
        os.environ["PATH"] = os.pathsep.join([scripts, *path])

    # nbgrader's own stub raises an error, which would stop "Run all" at the first task.
    config.ClearSolutions.code_stub = {"python": "...  # YOUR CODE HERE"}
    config.Autograde.autograde_preprocessors = execution.grading_steps()
    config.ExportApp.plugin_class = marks.MarksSheet
    # No setting names the autograder that the command and the Formgrader use.
    api.Autograde = autogradeapp.Autograde = autograde.GradeClass


def lay_out(folder: Path, seed: int) -> None:
    """Write the configuration and the assignments' sources into a new or empty folder."""
    seed = checks.whole(seed, "the seed")
    if special := sorted(set(str(folder.resolve())) & set("[*?")):
        raise ModelError(
            f"nbgrader reads {special[0]!r} in {folder.resolve()} as a wildcard; "
            "choose a path without it"
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ModelError(f"{folder} is already there and is not an empty folder; choose a new one")

    files = {Path("nbgrader_config.py"): CONFIG}
    for name in ASSIGNMENTS:
        source = (bundled("book/coursework/source") / f"{name}.ipynb").read_text(encoding="utf-8")
        seeded = source.replace(BOOK_SEED, f"COURSE_SEED = {seed}")
        files[Path("source", name, f"{name}.ipynb")] = seeded
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text, encoding="utf-8")
    (folder / "submitted").mkdir()


def add_parser(subparsers: Any) -> None:
    """Add `course` to the command line."""
    course = subparsers.add_parser("course", help="run a course from the book, with nbgrader")
    actions = course.add_subparsers(required=True, metavar="ACTION")
    summary = "lay out an nbgrader course with the book's five assignments and its project"
    init = actions.add_parser("init", help=summary, description=summary)
    init.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    init.add_argument(
        "--seed",
        type=int,
        help="a whole number that, with a student's id, fixes their parameters (default: random)",
    )
    init.set_defaults(run=_init)


def _init(arguments: argparse.Namespace) -> int:
    require("course", "nbgrader")
    seed = 1 + secrets.randbelow(10**6) if arguments.seed is None else arguments.seed
    lay_out(arguments.folder, seed)
    print(f"Laid out a course with seed {seed} in {arguments.folder}")
    print(f"Assignments: {', '.join(ASSIGNMENTS)}")
    print(f"Next, in that folder: nbgrader generate_assignment {ASSIGNMENTS[0]}")
    print("Grading runs the students' code with your rights: use a container or a spare account.")
    return 0
