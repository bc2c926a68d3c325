"""Each parameter of each chapter changes what the reader sees.

The cells run in this process, no figure is rendered, and a comparison ends at its first difference.
"""

import ast
import io
from contextlib import redirect_stdout
from itertools import tee

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.figure import Figure
from pages import BOOK, CHAPTERS, ROOT

from fluidq import report
from fluidq.runs import chapters, figures, parameters


@pytest.fixture(autouse=True)
def text_only(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "display", show)
    plt.switch_backend("agg")
    with mpl.rc_context():
        yield
    plt.close("all")


def show(thing, **_):
    if isinstance(thing, Figure):
        print([row[4:] for row in figures.rows(thing)])
    elif hasattr(thing, "_repr_markdown_"):
        print(thing._repr_markdown_())
    elif thing is not None and " at 0x" not in repr(thing):
        print(repr(thing))


def outputs(name, values):
    """What each cell of a chapter shows, when it is asked for."""
    namespace = {"__name__": "__main__", "display": show}
    for cell in nbformat.read(BOOK / f"{name}.ipynb", 4).cells:
        if cell.cell_type == "code":
            tree = ast.parse(cell.source)
            if tree.body and isinstance(last := tree.body[-1], ast.Expr):
                tree.body[-1:] = ast.parse(f"display({ast.unparse(last)})").body
            with redirect_stdout(io.StringIO()) as text:
                exec(compile(tree, name, "exec"), namespace)
            if "parameters" in cell.metadata.get("tags", ()):
                namespace.update(values)
            yield text.getvalue()


@pytest.mark.parametrize("name", CHAPTERS)
def test_each_parameter_changes_the_output(name):
    chapter = chapters.find(name)
    given = parameters.gather([ROOT / f"data/parameters/{name}.yml"], [], [chapter])
    assert given.keys() == chapter.parameters.keys()
    values = {parameter: entry.value(parameter, chapter) for parameter, entry in given.items()}
    # The file's other values go with its model: the default may have only one phase to start in.
    model = {"model": values.pop("model")}
    changes = {"model": {}} | {key: model | {key: value} for key, value in values.items()}
    copies = tee(outputs(name, model), len(changes))
    for (parameter, changed), usual in zip(changes.items(), copies, strict=True):
        pairs = zip(usual, outputs(name, changed), strict=True)
        assert any(a != b for a, b in pairs), f"{parameter} has no effect"
