"""A Sphinx extension that makes the chapters' notebooks for download.

Sphinx offers a notebook's source for download, which is written in MyST and has no images. In its
place goes the notebook as the build executed it, rewritten for plain Jupyter.
"""

from pathlib import Path
from typing import Any

import nbformat
from sphinx.errors import ExtensionError

from fluidq.runs import chapters, notebooks


def setup(app: Any) -> dict[str, bool]:
    app.connect("build-finished", _replace_downloads)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _replace_downloads(app: Any, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    sources = Path(app.outdir, "_sources")
    for download in sources.rglob("*.ipynb"):
        executed = Path(app.env.mystnb_config.output_folder, download.relative_to(sources))
        notebook = nbformat.read(executed, as_version=4)
        _refuse_errors(notebook, download.name)
        notebooks.make_readable(notebook, mark_fixed=False)
        # A rerun of the download then refuses the same models as a rerun of the chapter.
        if download.stem in chapters.names() and (kinds := chapters.find(download.stem).kinds):
            notebook.metadata.setdefault("fluidq", {})["models"] = list(kinds)
        nbformat.write(notebook, download)


def _refuse_errors(notebook: nbformat.NotebookNode, name: str) -> None:
    """IPython shows an error in drawing a figure, but lets the cell succeed."""
    for _, output in notebooks.outputs(notebook):
        if output.output_type == "error":
            raise ExtensionError(f"{name} shows an error: {output.ename}: {output.evalue}")
