"""What MkDocs needs beyond the pages: the README, the examples, the reference and its formulas.

mkdocs.yml names this file twice, as its own hooks and as an extension of mkdocstrings' parser.
"""

import ast
import html
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import actml.estimators

ROOT = Path(__file__).parents[1]
ESTIMATORS = {name: getattr(actml.estimators, name) for name in sorted(actml.estimators.__all__)}
CHOOSER = "which-model.md"

DISPLAY_MATH = re.compile(r"^\.\. math::(.*(?:\n+ +\S.*)*)", re.MULTILINE)
INLINE_MATH = re.compile(r":math:`([^`]+)`")
SIMPLE_TABLE = re.compile(r"^(=+) +=+\n(.*?)\n=+ +=+$", re.MULTILINE | re.DOTALL)
ARGUMENTS = re.compile(r"^(\w+(?:, \w+)*)( : |$)(?=.*\n    )", re.MULTILINE)
MARKED_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class NumpydocMarkup(griffe.Extension):
    """Turn the reStructuredText of the docstrings into Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Rewrite one docstring's formulas, tables and lists of arguments."""
        if obj.docstring:
            text = DISPLAY_MATH.sub(
                lambda found: f"\\[{_one_line(found[1])}\\]", obj.docstring.value
            )
            text = INLINE_MATH.sub(lambda found: f"\\({_one_line(found[1])}\\)", text)
            text = ARGUMENTS.sub(_as_written, text)
            obj.docstring.value = SIMPLE_TABLE.sub(_definitions, text)


def on_config(config: MkDocsConfig) -> None:
    """Start the reference with a page for each estimator, by family."""
    families: dict[str, list[str]] = {}
    for name, estimator in ESTIMATORS.items():
        family = estimator.__module__.split(".")[2].capitalize()
        families.setdefault(family, []).append(f"api/{name}.md")
    reference = next(entry["Reference"] for entry in config.nav or [] if "Reference" in entry)
    reference.insert(0, {"Estimators": [{name: pages} for name, pages in families.items()]})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that are made from files outside docs/."""
    pages = {
        "index.md": _read("README.md"),
        "contributing.md": _read("CONTRIBUTING.md"),
        "licence.md": f"# Licence\n\n```text\n{_read('LICENSE')}```",
    }
    pages["scripts.md"] = "# Scripts\n\nEach runs as it stands, from a clone.\n\n"
    for path in sorted((ROOT / "examples").glob("*.py")):
        pages[f"examples/{path.stem}.md"] = f"# {path.name}\n\n```python\n{_read(path)}```"
        purpose = (ast.get_docstring(ast.parse(_read(path))) or "").splitlines()[0]
        pages["scripts.md"] += f"- [{path.name}](examples/{path.name}): {purpose}\n"
    pages |= {f"api/{name}.md": _reference(name) for name in ESTIMATORS}
    for path in (ROOT / "actml").glob("[!_]*"):
        if path.stem not in ("cli", "estimators", "py"):
            pages[f"api/{path.stem}.md"] = f"# actml.{path.stem}\n\n::: actml.{path.stem}"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point the links that work in a clone at the site's pages, and link the models' names."""
    if page.file.src_uri == CHOOSER:
        markdown = re.sub(r"\| `(\w+)` \|", r"| [`\1`](api/\1.md) |", markdown)
    markdown = re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)
    markdown = re.sub(r"\]\((?:\.\./)?CONTRIBUTING\.md", "](contributing.md", markdown)
    return markdown.replace("](docs/", "](").replace("](LICENSE)", "](licence.md)")


def on_page_content(content: str, **_: Any) -> str:
    """Set formulas as MathML, which a browser draws with no script or font to fetch."""
    return MARKED_MATH.sub(_mathml, content)


def _read(path: str | Path) -> str:
    return (ROOT / path).read_text(encoding="utf-8")


def _reference(name: str) -> str:
    """Write an estimator's page, which points to its guide and repeats no other estimator's."""
    page = f"# {name}\n\n`from actml import {name}`"
    if guide := re.search(rf"\| `{name}` \| \[(.*)\]\((.*)\) \|", _read(f"docs/{CHOOSER}")):
        page += f" · Guide: [{guide[1]}](../{guide[2]})"
    parent = ESTIMATORS[name].__base__.__name__
    if parent in ESTIMATORS:
        page += f" · It has the methods of [`{parent}`]({parent}.md)"
    arguments = inspect.signature(ESTIMATORS[name]).parameters.values()
    call = name + str(
        inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
    )
    # A block marked "python" would be run.
    page += f"\n\n```py\n{textwrap.fill(call, 96, subsequent_indent='    ')}\n```"
    options = f"    options: {{inherited_members: {parent not in ESTIMATORS}}}"
    return f"{page}\n\n::: actml.estimators.{name}\n{options}"


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _as_written(found: re.Match[str]) -> str:
    # The parser would split "a, b : type" and give b the default of a, and would read the type as
    # Python, which drops the quotes from choices. Characters that it does not know prevent both.
    return found[1].replace(", ", ",\N{NO-BREAK SPACE}") + (found[2] and " : \N{WORD JOINER}")


def _definitions(table: re.Match[str]) -> str:
    width = len(table[1])
    rows = re.split(r"\n(?=\S)", textwrap.dedent(table[2]))
    return "\n".join(f"- {row[:width].strip()}: {_one_line(row[width:])}" for row in rows)


def _mathml(found: re.Match[str]) -> str:
    formula = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
    # Browsers ignore a bare operator name's spacing, and would set "log x" as "logx".
    return re.sub(r"<mi>(log|ln|exp)</mi>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', formula)
