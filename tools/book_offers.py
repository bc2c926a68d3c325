"""A Sphinx extension for the two files that the site offers: the wheel and the printed book.

The wheel is built afresh with the site, into the place that the pages' `download` roles name. The
PDF needs TeX, so the paragraph that offers it is left out unless `make pdf` has made it.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.wheel import WheelBuilder
from sphinx.addnodes import download_reference
from sphinx.transforms import SphinxTransform

WHEEL_FOLDER = "_build/wheel"
PDF = "_build/fluid-queues.pdf"


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _build_wheel)
    app.add_transform(_DropMissingPdf)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _build_wheel(app: Any) -> None:
    root = Path(app.srcdir)
    if (root / "pyproject.toml").exists():
        builder = WheelBuilder(str(root))
        list(builder.build(directory=str(root / WHEEL_FOLDER), versions=["standard"]))


class _DropMissingPdf(SphinxTransform):
    default_priority = 500  # before Sphinx looks for the files to copy

    def apply(self) -> None:
        if not Path(self.env.srcdir, PDF).exists():
            for link in list(self.document.findall(download_reference)):
                if link["reftarget"] == f"/{PDF}":
                    link.parent.parent.remove(link.parent)
