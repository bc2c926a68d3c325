"""A Sphinx extension for the few things that the book needs and _config.yml cannot say."""

import gc
import re
from typing import Any

from docutils import nodes
from sphinx.transforms import SphinxSmartQuotes, SphinxTransform

COLON = "\N{RATIO}"  # stands in for a colon while Napoleon is at work


def setup(app: Any) -> dict[str, bool]:
    gc.set_threshold(100_000)  # or a quarter of Sphinx's time goes on scanning its document trees
    app.connect("config-inited", _follow_address)
    # Napoleon reads the docstrings between these two, at priority 500.
    app.connect("autodoc-process-docstring", _shield_prose, priority=400)
    app.connect("autodoc-process-docstring", _restore_colons, priority=600)
    app.add_transform(_VerbatimOutputs)
    # Jupyter Book always loads Thebe. The book does not use it, and its script raises an error.
    for event in ("env-before-read-docs", "doctree-resolved"):
        for listener in list(app.events.listeners[event]):
            if getattr(listener.handler, "__module__", "") == "sphinx_thebe":
                app.disconnect(listener.id)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _follow_address(app: Any, config: Any) -> None:
    """Without an address, the theme fails on launch buttons instead of omitting them."""
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
    else:
        options["launch_buttons"] = {}


def _shield_prose(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """An author's initial starts no list, and the words before a property's colon are no type."""
    lines[:] = [re.sub(r"^([A-Z]\. )", r"\\\1", line) for line in lines]
    if lines and what in ("attribute", "data", "property"):
        lines[0] = lines[0].replace(":", COLON)


def _restore_colons(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    lines[:] = [line.replace(COLON, ":") for line in lines]


class _VerbatimOutputs(SphinxTransform):
    """Keeps Sphinx from restyling the quotes and dashes in outputs, where a user's labels are."""

    default_priority = SphinxSmartQuotes.default_priority - 1

    def apply(self) -> None:
        for container in self.document.findall(nodes.container):
            if "cell_output" in container["classes"]:
                container["support_smartquotes"] = False
