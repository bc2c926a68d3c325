"""`nbgrader export`: the table of marks."""

from pathlib import Path
from typing import Any

from nbgrader.api import Gradebook, MissingEntry
from nbgrader.plugins import ExportPlugin

from fluidq.runs.sheets import write_csv


class MarksSheet(ExportPlugin):  # type: ignore[misc]
    """nbgrader's table of marks, in which no id or name can act as a formula or split a row."""

    def export(self, gradebook: Gradebook) -> None:
        header = [
            *("assignment", "duedate", "timestamp", "student_id", "last_name", "first_name"),
            *("email", "raw_score", "late_submission_penalty", "score", "max_score"),
            "needs_manual_grade",
        ]
        rows = [
            _row(gradebook, assignment, student)
            for assignment in gradebook.assignments
            if not self.assignment or assignment.name in map(str, self.assignment)
            for student in gradebook.students
            if not self.student or student.id in map(str, self.student)
        ]
        path = Path(self.to or "grades.csv")
        self.log.info("Exporting grades to %s", path)
        write_csv(path, header, rows)


def _row(gradebook: Gradebook, assignment: Any, student: Any) -> list[object]:
    try:
        work = gradebook.find_submission(assignment.name, student.id)
        time, raw, penalty = work.timestamp, work.score, work.late_submission_penalty
        unread = work.needs_manual_grade or any(notebook.flagged for notebook in work.notebooks)
    except MissingEntry:
        time, raw, penalty, unread = None, 0.0, 0.0, False
    who = [student.id, student.last_name, student.first_name, student.email]
    text = [str(field or "") for field in (assignment.name, assignment.duedate, time, *who)]
    marks = [raw, penalty, max(0.0, raw - penalty), assignment.max_score]
    return [*text, *marks, "yes" if unread else "no"]
