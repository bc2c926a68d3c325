"""A Sphinx extension that puts the student notebooks in the book's site.

nbgrader makes them from the sources at every build, exactly as it does for a course.
"""

import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

from fluidq.runs.course.layout import ASSIGNMENTS, configure, lay_out

PAGE = "book/coursework/index"


def write_student_notebooks(folder: Path) -> None:
    """Write the assignments into `folder`, without solutions or hidden tests."""
    from nbgrader.converters import GenerateAssignment
    from nbgrader.coursedir import CourseDirectory
    from traitlets.config import Config

    config = Config()
    configure(config)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as root:
        lay_out(Path(root), seed=0)
        course = CourseDirectory(root=root, assignment_id="*", student_id=".")
        log = logging.getLogger(__name__)
        GenerateAssignment(course, config=config, log=log).start()
        for name in ASSIGNMENTS:
            shutil.copy(Path(root, "release", name, f"{name}.ipynb"), folder)


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("build-finished", _after_build)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _after_build(app: Any, error: Exception | None) -> None:
    if error is None and app.builder.format == "html" and PAGE in app.env.found_docs:
        write_student_notebooks(Path(app.outdir, PAGE).parent / "student")
