"""`nbgrader autograde` for a real class: find each student's work, and say who needs a look."""

import glob
from pathlib import Path
from typing import Any

import nbformat
from nbconvert.exporters import NotebookExporter
from nbgrader.api import Gradebook
from nbgrader.converters import Autograde, NbGraderException
from nbgrader.preprocessors import ClearHiddenTests, ClearSolutions

from fluidq.runs.course.execution import was_stopped
from fluidq.runs.course.submission import find_work


class _Reader(NotebookExporter):
    """Takes a submission's restored notebook in place of its file, which may not even exist."""

    restored: tuple[str, Any] = ("", None)
    subfolder = Path()

    def from_filename(self, filename: str, resources: Any = None, **options: Any) -> Any:
        if filename == self.restored[0]:
            return self.from_notebook_node(self.restored[1], resources, **options)
        return super().from_filename(filename, resources, **options)

    def from_file(self, file_stream: Any, resources: Any = None, **options: Any) -> Any:
        """Run the notebook beside the data and modules that were handed in with it."""
        if (beside := Path(resources["metadata"]["path"], self.subfolder)).is_dir():
            resources["metadata"]["path"] = str(beside)
        return super().from_file(file_stream, resources, **options)


class GradeClass(Autograde):  # type: ignore[misc]
    """nbgrader's autograder, which leaves assignments that do not use fluidq as they are."""

    def start(self) -> None:
        self.exporter_class, self._looks = _Reader, list[str]()
        try:
            super().start()
        finally:
            for line in self._looks:
                self.log.warning("Needs a look: %s", line)

    def init_notebooks(self) -> None:
        """List every folder that was handed in, whatever its files are called."""
        course = self.coursedir
        self._released: dict[str, nbformat.NotebookNode] = {}
        for folder in glob.glob(self._format_source(course.assignment_id, course.student_id)):
            ids = self.init_single_notebook_resources(str(Path(folder, ".ipynb")))["nbgrader"]
            self._released |= self._own_notebook(ids["assignment"], folder)
        try:
            super().init_notebooks()
        except NbGraderException:
            if not self._released:
                raise
        self.assignments |= {str(Path(file).parent): [file] for file in self._released}

    def convert_single_notebook(self, notebook_filename: str) -> None:
        if notebook_filename not in self._released:
            self.exporter.subfolder = Path()
            return super().convert_single_notebook(notebook_filename)
        path = Path(notebook_filename)
        ids = self.init_single_notebook_resources(notebook_filename)["nbgrader"]
        student, assignment = ids["student"], ids["assignment"]
        notebook, _, notes, subfolder = find_work(path, self._released[notebook_filename], student)
        self.exporter.restored, self.exporter.subfolder = (notebook_filename, notebook), subfolder
        super().convert_single_notebook(notebook_filename)

        graded = nbformat.read(Path(self._format_dest(assignment, student), path.name), 4)
        if any(map(was_stopped, graded.cells)):
            notes.append("a cell ran out of time or ended Python")
        if notes:
            self._looks.append(f"{student}, {assignment}: {'; '.join(notes)}")
            with Gradebook(self.coursedir.db_url, self.coursedir.course_id) as book:
                book.find_submission_notebook(path.stem, assignment, student).flagged = True
                book.db.commit()
        return None

    def _own_notebook(self, assignment: str, folder: str) -> dict[str, nbformat.NotebookNode]:
        """The notebook that students were given, under the path at which nbgrader expects it."""
        course = self.coursedir
        for step in (course.release_directory, course.source_directory):
            paths = list(Path(course.format_path(step, ".", assignment)).glob("*.ipynb"))
            # With --no-execute the marks come from the student's outputs, which must stay.
            if len(paths) == 1 and self.config.Execute.get("enabled", True):
                notebook = nbformat.read(paths[0], 4)
                if step == course.source_directory:
                    for clear in (ClearSolutions, ClearHiddenTests):
                        clear(parent=self).preprocess(notebook, {})
                if any("fluidq.runs.course" in cell.source for cell in notebook.cells):
                    return {str(Path(folder, paths[0].name)): notebook}
        return {}
