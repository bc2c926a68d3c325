"""A Sphinx extension for the two files that the site offers: the wheel and the printed book.

The wheel is built afresh with the site, into the place that the pages' `download` roles name. The
PDF needs TeX, so the directive `pdf-link` offers it only if `make pdf` has made it.
"""

from pathlib import Path
from typing import Any

from docutils import nodes
from hatchling.builders.wheel import WheelBuilder
from sphinx.util.docutils import SphinxDirective

WHEEL_FOLDER = "_build/wheel"
PDF = "_build/fluid-queues.pdf"


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _build_wheel)
    app.add_directive("pdf-link", _PdfLink)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _build_wheel(app: Any) -> None:
    root = Path(app.srcdir)
    if (root / "pyproject.toml").exists():
        builder = WheelBuilder(str(root))
        list(builder.build(directory=str(root / WHEEL_FOLDER), versions=["standard"]))


class _PdfLink(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        if not Path(self.env.srcdir, PDF).exists():
            return []
        return self.parse_text_to_nodes(
            f"To print the book or to read it offline, take it as {{download}}`one PDF </{PDF}>`."
        )
