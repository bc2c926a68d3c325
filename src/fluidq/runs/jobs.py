"""One run of one notebook. Jobs and outcomes hold bytes, not paths, so they need no shared disk."""

import hashlib
import json
import logging
import os
import platform
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import papermill
from nbclient.exceptions import DeadKernelError

from fluidq.runs import BOOK_HEADLINES, HEADLINES, SAVE_IN
from fluidq.runs.chapters import Chapter
from fluidq.runs.folders import jsonable
from fluidq.runs.kernel import OwnKernel
from fluidq.runs.parameters import ModelFile

PACKAGES = ("fluidq", "numpy", "scipy", "matplotlib", "mpmath", "papermill")
_LONGEST_CAUSE = 600

# Papermill warns about parameters that its reader misses; ours has checked them already.
logging.getLogger("papermill").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Job:
    """A chapter and the parameters that differ from its defaults."""

    chapter: Chapter
    values: Mapping[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What a job leaves: the content of run.json, and its files by their relative names."""

    record: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)


class _SavingKernel(OwnKernel):
    environment: ClassVar[dict[str, str]] = OwnKernel.environment | {SAVE_IN: os.curdir}


def execute(job: Job, progress: bool = False) -> Outcome:
    """Run a job in a temporary folder. If the notebook fails, the outcome says why."""
    started, clock = datetime.now(UTC), time.monotonic()
    with tempfile.TemporaryDirectory(prefix="fluidq-", ignore_cleanup_errors=True) as temporary:
        source, folder = Path(temporary, "source.ipynb"), Path(temporary, "run")
        source.write_bytes(job.chapter.notebook)
        folder.mkdir()
        notebook = folder / f"{_file_name(job.chapter.name)}.ipynb"
        values, inputs = dict(job.values), {}
        if isinstance(model := values.get("model"), ModelFile):
            # The run works on its own copy, so its folder is all that it takes to repeat it.
            values["model"] = f"model/{_file_name(Path(model).name)}"
            (folder / "model").mkdir()
            (folder / values["model"]).write_bytes(model.content)
            inputs["model_file"] = {"copy": values["model"], "sha256": digest(model.content)}
        bar = progress and {"desc": job.chapter.name}
        error = _run_papermill(source, notebook, values, bar)
        headlines = _take_headlines(folder / HEADLINES)
        of_the_book = _take_headlines(folder / BOOK_HEADLINES)
        paths = sorted(path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    record = bare_outcome(job, error).record | inputs
    record |= {
        "headline": jsonable(headlines),
        "book_headline": list(of_the_book),
        "files": list(files),
        "started": started.isoformat(timespec="seconds"),
        "seconds": round(time.monotonic() - clock, 2),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in PACKAGES},
    }
    return Outcome(record, files)


def bare_outcome(job: Job, error: str | None) -> Outcome:
    """The outcome of a job that left nothing but, if it failed, the cause."""
    parameters = {name: declared.default for name, declared in job.chapter.parameters.items()}
    parameters = jsonable(parameters | dict(job.values))
    return Outcome(
        {
            "chapter": job.chapter.name,
            "status": "failed" if error else "ok",
            "error": error,
            "parameters": parameters,
            "seed": parameters.get("seed"),
            "headline": {},
            "files": [],
        }
    )


def digest(content: bytes) -> str:
    """The checksum by which a record recognises a file."""
    return hashlib.sha256(content).hexdigest()


def _file_name(name: str) -> str:
    """A name that is safe on any system and in any locale."""
    return re.sub(r"[^\w.-]|^[.-]", "_", name[-100:], flags=re.ASCII)


def _run_papermill(source: Path, notebook: Path, values: dict[str, Any], bar: Any) -> str | None:
    """Execute `source` into `notebook`, and return the cause if that fails."""
    # Papermill reads braces in a path as a template.
    paths = [re.sub("[{}]", r"\g<0>\g<0>", str(path)) for path in (source, notebook)]
    try:
        papermill.execute_notebook(
            *paths,
            parameters=values,
            kernel_name="python3",
            language="python",
            progress_bar=bar,
            request_save_on_cell_execute=False,
            kernel_manager_class=_SavingKernel,
            resources={"metadata": {"path": str(notebook.parent)}},
        )
    except papermill.PapermillExecutionError as error:
        ours = error.ename in ("ModelError", "AccuracyError")
        cause = error.evalue if ours else f"cell {error.exec_count}, {error.ename}: {error.evalue}"
    except DeadKernelError:
        cause = "Python stopped in the middle of a cell; it may have run out of memory"
    except Exception as error:  # a damaged notebook, or a kernel that would not start
        cause = f"the notebook could not be run, {type(error).__name__}: {error}"
    else:
        return None
    return " ".join(cause.split())[:_LONGEST_CAUSE] or "no cause was given"


def _take_headlines(path: Path) -> dict[str, float]:
    if not path.exists():
        return {}
    lines = path.read_text("utf-8").splitlines()
    path.unlink()
    return {name: value for line in lines for name, value in json.loads(line).items()}
