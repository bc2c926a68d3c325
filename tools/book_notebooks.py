"""A Sphinx extension for the chapters as notebooks: it marks fixed figures and makes the downloads.

Sphinx offers a notebook's source for download, which is written in MyST and has no images. In its
place goes the notebook as the build executed it, rewritten for plain Jupyter.
"""

from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes

from fluidq.runs import chapters, notebooks


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-read", _mark_fixed_figures)
    app.connect("build-finished", _replace_downloads)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _mark_fixed_figures(_: Any, document: nodes.document) -> None:
    for cell in document.findall(nodes.container):
        if "tag_fixed" in cell["classes"]:
            for caption in cell.findall(nodes.caption):
                caption += nodes.Text(" ")
                caption += nodes.emphasis(text=notebooks.FIXED_MARK, classes=["fixed-example"])


def _replace_downloads(app: Any, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    sources = Path(app.outdir, "_sources")
    for download in sources.rglob("*.ipynb"):
        executed = Path(app.env.mystnb_config.output_folder, download.relative_to(sources))
        notebook = nbformat.read(executed, as_version=4)
        notebooks.make_readable(notebook)
        # A rerun of the download then refuses the same models as a rerun of the chapter.
        if download.stem in chapters.names() and (kinds := chapters.find(download.stem).kinds):
            notebook.metadata.setdefault("fluidq", {})["models"] = list(kinds)
        nbformat.write(notebook, download)
