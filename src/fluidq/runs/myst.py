"""The book's MyST Markdown, rewritten as the Markdown that plain Jupyter shows.

There are two steps, since a reference may come before its target. `Translator.blocks` rewrites the
directives, numbers them and notes their labels; `Translator.roles` then fills in the references and
citations. Boxes are HTML elements, because Jupyter takes the `>` of a Markdown quotation for a part
of any formula that runs over several lines.
"""

import json
import re
import textwrap
from collections import Counter
from functools import cache
from typing import Any

from markdown_it import MarkdownIt
from mdit_py_plugins.colon_fence import colon_fence_plugin
from pybtex.database import parse_file
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style

from fluidq.resources import bundled

_PARSER = MarkdownIt().use(colon_fence_plugin).disable("inline")
_DIRECTIVE = re.compile(r"\{(?:prf:)?([\w-]+?)(?:-start)?\}\s*(.*)")
_OPTIONS = re.compile(r"\A(?::[\w-]+:.*\n?)*")
_TARGET = re.compile(r"^\(([\w:.-]+)\)=[ \t]*\n*(?=(?:#+ (.*))?)", re.MULTILINE)
_LABELLED_FORMULA = re.compile(r"\s*\$\$[ \t]*\(([\w:.-]+)\)[ \t]*$", re.MULTILINE)
# The second branch steps over code, in which the look of a role means nothing.
_ROLE = re.compile(r"\{([a-z][\w:-]*)\}`([^`]+)`|(`+)[^`].*?\3", re.DOTALL)
_LINK_TO_A_PAGE = re.compile(r"\[([^][]+)\]\((?:[\w./-]+\.(?:md|ipynb)|(?=#))(?:#[\w-]+)?\)")
_TITLED_BY_AUTHOR = ("admonition", "dropdown")


class Translator:
    """Rewrites the cells of one notebook, in order.

    Attributes
    ----------
    labels : dict
        What a reference to each label reads, such as "Theorem 2".
    cited : set
        The keys of the works cited so far.
    """

    def __init__(self) -> None:
        self.labels: dict[str, str] = {}
        self.cited: set[str] = set()
        self._counts: Counter[str] = Counter()

    def number(self, kind: str, label: str | None) -> str:
        """The name of the next figure, theorem or other thing of its `kind`."""
        self._counts[kind] += 1
        count = self._counts[kind]
        name = f"({count})" if kind == "equation" else f"{kind.capitalize()} {count}"
        self.labels[label or ""] = name
        return name

    def blocks(self, text: str) -> str:
        """`text` without directives and labels."""
        lines, parts, done = re.split(r"\r\n?|\n", text), [], 0
        for token in _PARSER.parse(text):
            if token.type.endswith("fence") and token.map:
                first, last = token.map
                block = "\n".join(lines[first:last])
                if directive := _DIRECTIVE.match(token.info.strip()):
                    indent = " " * lines[first].index(token.markup)
                    block = self._directive(directive[1], directive[2], token.content)
                    block = textwrap.indent(f"\n{block}\n", indent)
                parts += [self._prose("\n".join(lines[done:first])), block]
                done = last
        return "\n".join([*parts, self._prose("\n".join(lines[done:]))]).strip("\n")

    def roles(self, text: str) -> str:
        """`text` with its references, citations and glossary terms in words."""
        text = _LINK_TO_A_PAGE.sub(r"\1", text)  # the other pages do not come with a notebook
        return _ROLE.sub(lambda role: self._role(role[1], role[2]) if role[1] else role[0], text)

    def references(self) -> list[str]:
        """The works cited, as entries of a bibliography."""
        entries = Style().format_entries([_bibliography()[key] for key in self.cited])
        return [entry.text.render_as("html").replace("\n", " ") for entry in entries]

    def _prose(self, text: str) -> str:
        self.labels |= {label: f"“{title}”" for label, title in _TARGET.findall(text) if title}
        text = _TARGET.sub("", text)
        return _LABELLED_FORMULA.sub(
            lambda end: f" \\tag{{{self.number('equation', end[1])[1:-1]}}}\n$$", text
        )

    def _directive(self, kind: str, title: str, content: str) -> str:
        options = dict(re.findall(r":([\w-]+): *(.*)", _OPTIONS.findall(content)[0]))
        body, label = _OPTIONS.sub("", content).strip("\n"), options.get("label")
        if kind.endswith("-end"):
            return ""
        if kind == "math":
            return self._prose(f"$$\n{body}\n$$" + (f" ({label})" if label else ""))
        if kind in ("code", "code-block"):
            return f"```{title}\n{body}\n```"
        if kind == "solution":
            title = f"Solution to {{ref}}`{title}`"
        elif kind not in _TITLED_BY_AUTHOR:
            name = self.number(kind, label) if label else kind.capitalize()
            title = f"{name} ({title})" if title else name
        folded = kind == "dropdown" or "dropdown" in options.get("class", "")
        return box(title, self.blocks(body), folded)

    def _role(self, kind: str, content: str) -> str:
        if kind.startswith("cite"):
            works = [self._work(key.strip()) for key in content.split(",")]
            if kind.startswith("cite:t"):
                return "; ".join(f"{authors} ({year})" for authors, year in works)
            return "(" + "; ".join(f"{authors}, {year}" for authors, year in works) + ")"
        if kind == "math":
            return f"${content}$"
        if worded := re.fullmatch(r"(.+?)\s*<[^<>]+>", content, re.DOTALL):
            return worded[1]
        if kind.endswith(("ref", "eq")):
            # The pages that are not notebooks are not installed, but are labelled by their titles.
            page = f"“{content.replace('-', ' ').capitalize()}”"
            return self.labels.get(content) or _labels_of_the_book().get(content, page)
        return content if kind in ("term", "doc") else f"`{content.lstrip('~')}`"

    def _work(self, key: str) -> tuple[str, str]:
        if (entry := _bibliography().get(key)) is None:
            return key, "not in the book's references"
        self.cited.add(key)
        people = entry.persons.get("author") or entry.persons["editor"]
        names = [str(Text.from_latex(" ".join(p.prelast_names + p.last_names))) for p in people]
        return " and ".join(names) if len(names) < 3 else f"{names[0]} et al.", entry.fields["year"]


def box(title: str, body: str, folded: bool) -> str:
    """Markdown that is set off from the text under a title, or folded away behind it."""
    if folded:
        return f"<details>\n<summary><b>{title}</b></summary>\n\n{body}\n\n</details>"
    return f"<blockquote>\n\n**{title}**\n\n{body}\n\n</blockquote>"


@cache
def _bibliography() -> Any:
    return parse_file(bundled("book") / "references.bib", "bibtex", encoding="utf-8").entries


@cache
def _labels_of_the_book() -> dict[str, str]:
    """What a reference reads when its target is in another of the book's notebooks."""
    labels = {}
    for path in sorted(bundled("book").glob("*.ipynb")):
        translator, title = Translator(), ""
        for cell in json.loads(path.read_bytes())["cells"]:
            if figure := cell["metadata"].get("mystnb", {}).get("figure"):
                translator.number("figure", figure.get("name"))
            elif cell["cell_type"] == "markdown":
                text = translator.blocks("".join(cell["source"]))
                title = title or "".join(re.findall(r"^# (.+)", text, re.MULTILINE)[:1])
        for label, name in translator.labels.items():
            labels[label] = name if name == f"“{title}”" else f"{name} of “{title}”"
    return labels
