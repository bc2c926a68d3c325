"""A run's report and a sweep's index: pages that need no other file and no network.

Images are embedded, and formulas become MathML, which browsers typeset by themselves. The
templates escape whatever they are given; only what the notebook itself displayed passes as HTML.
"""

import base64
import html
import math
import re
from collections import defaultdict
from typing import Any

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode

from fluidq.display import html_table, with_powers
from fluidq.models.fluid import FluidModel
from fluidq.runs import notebooks
from fluidq.runs.parameters import shown

_MOST_COLUMNS = 12  # of a generator; more would not fit the width of the page


def render(template: str, **values: Any) -> bytes:
    """The page that a file in `templates` makes of `values`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fluidq.runs"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"markdown": markdown, "number": _number, "shown": shown}
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    page = environment.get_template(template).render(fixed_mark=notebooks.FIXED_MARK, **values)
    return page.encode(errors="replace")


def sections(notebook: NotebookNode, *, fixed: bool) -> dict[str, list[dict[str, Any]]]:
    """What the cells that are, or are not, tagged `fixed` displayed, under the notebook's headings.

    Warnings have their own place in a report. The numbers of an exercise's solution would mean
    nothing without the exercise, so only its figures are taken.
    """
    found, heading = defaultdict(list), ""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            heading = [heading, *re.findall(r"^## (.+)", cell.source, re.MULTILINE)][-1]
        elif notebooks.has_tag(cell, "fixed") == fixed:
            for output in cell.get("outputs", ()):
                name = notebooks.note(output, "figure")
                data = output.get("data", {})
                if output.get("name") == "stdout":
                    data = {"text/plain": output.text}
                wanted = name or not notebooks.has_tag(cell, notebooks.SOLUTION)
                if data and wanted and not notebooks.note(output, "warning"):
                    described = cell.metadata.get("mystnb", {}) | cell.metadata.get("fluidq", {})
                    bare = data.keys() == {"text/plain"}
                    found[heading].append({"name": name, "data": data, "bare": bare, **described})
    return found


def model_tables(model: Any) -> list[str]:
    """The summary that a model shows in Jupyter, and its generator if that fits the page."""
    tables = [] if model is None else [model._repr_html_()]
    if isinstance(model, FluidModel) and len(model.labels) <= _MOST_COLUMNS:
        columns = {f"to {label}": model.generator[:, j] for j, label in enumerate(model.labels)}
        tables.append(html_table("The generator", {"from": model.labels} | columns))
    return tables


def markdown(text: str, inline: bool = False) -> Markup:
    """Markdown as HTML, with its tables and formulas."""
    parser = MarkdownIt().enable("table")
    parser.use(dollarmath_plugin, double_inline=True, renderer=_mathml)
    return Markup(parser.renderInline(text) if inline else parser.render(text))


def _mathml(latex: str, options: dict[str, Any]) -> str:
    # The converter lacks `aligned`, and would put a space after the comma in 1,000.
    source = latex.replace("{aligned}", "{align*}").replace("{,}", r"\text{,}")
    try:
        formula = convert(source, display="block" if options["display_mode"] else "inline")
    except Exception:  # its errors have no common class; one formula must not cost a whole run
        return f"<code>{html.escape(latex)}</code>"
    return re.sub("(?<=<mtext>).*?(?=</mtext>)", lambda t: t[0].replace("<", "&lt;"), formula)


def _number(value: float | str | None) -> str:
    """A headline number as run.json holds it, with the six digits that the terminal prints."""
    if value is None or isinstance(value, str) or math.isnan(value):
        text = {"inf": "∞", "-inf": "-∞"}.get(str(value), "undefined")
    else:
        text = f"{value:,}" if isinstance(value, int) else with_powers(f"{value:,.6g}")
    return text.replace("-", "\N{MINUS SIGN}")
