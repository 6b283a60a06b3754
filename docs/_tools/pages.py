"""A Sphinx extension: the generated pages, links to them, and equations as MathML, which needs no script."""

import ast
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pbmor

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent
_CLASSES = {
    "BilinearSystem": "pbmor.BilinearSystem",
    "Stepper": "pbmor.api.stepper.Stepper()",
    "Fit": "pbmor.api.fit_result.Fit()",
}
# In the repository a link leads to the file itself, and on the site to its page.
_LINKS = {
    r"\(\.\./examples/(\w+)\.py\)": r"(generated/\1.md)",
    r"\(\.\./config/README\.md": "(generated/keys.md",
    r"\(\.\./src/pbmor/api\)": "(generated/python.md)",
    r"\(\.\./README\.md#install\)": "(index.md)",
    r"\(\.\./CONTRIBUTING\.md": "(generated/contributing.md",
}


def _write_pages(_: Sphinx) -> None:
    pages = {script.stem: _example(script) for script in sorted(ROOT.glob("examples/*.py"))}
    pages |= {"python": _python(), "keys": (ROOT / "config/README.md").read_text(encoding="utf-8")}
    pages["contributing"] = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").replace("](docs/", "](../")
    pages["commands"] = "# Command line\n\n" + _directive(
        ".. click:: pbmor.cli:command\n   :prog: pbmor\n   :nested: full"
    )
    shutil.rmtree(DOCS / "generated", ignore_errors=True)
    (DOCS / "generated").mkdir()
    for name, text in pages.items():
        (DOCS / f"generated/{name}.md").write_text(text, encoding="utf-8")


def _example(script: Path) -> str:
    source = script.read_text(encoding="utf-8")
    question, _, story = (ast.get_docstring(ast.parse(source)) or "").partition("\n\n")
    code = source.split('"""', 2)[2].strip()
    picture = f"![{question}](../../examples/{script.stem}.png)"
    return f"# {question}\n\n{story}\n\n{picture}\n\nThis is `examples/{script.name}`:\n\n```python\n{code}\n```\n"


def _python() -> str:
    def entries(kind: str, module: object, names: list[str]) -> str:
        return _directive("\n".join(f".. auto{kind}:: {module}.{name}\n" for name in names))

    errors = [name for name in pbmor.__all__ if name.startswith("Pbmor")]
    functions = [name for name in pbmor.__all__ if name.islower()]
    members = "\n   :members:\n   :inherited-members:"
    parts = ["# Python reference\n", "## Functions\n", entries("function", "pbmor", functions)]
    for title, name in _CLASSES.items():
        parts += [f"## {title}\n", _directive(f".. autoclass:: {name}{members}")]
    parts += ["## Models\n", entries("function", "pbmor.models", pbmor.models.__all__)]
    return "\n".join([*parts, "## Errors\n", entries("exception", "pbmor", errors)])


def _directive(text: str) -> str:
    return f"```{{eval-rst}}\n{text}\n```\n"


def _link_to_pages(_: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":  # the README is the first page, and its links are seen from the folder above
        readme = re.sub(r"\]\((?!https?:|#)", "](../", (ROOT / "README.md").read_text(encoding="utf-8"))
        source[0] = readme.replace("](../docs/", "](") + source[0].partition("<!-- contents -->")[2]
    if name == "gallery":
        examples = "\n".join(f"generated/{stem}" for stem in re.findall(r"examples/(\w+)\.py\)", source[0]))
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{examples}\n```\n"
    for pattern, page in _LINKS.items():
        source[0] = re.sub(pattern, page, source[0])


def _mend_docstring(_: Sphinx, *arguments: Any) -> None:
    lines = arguments[-1]
    for k, line in enumerate(lines):
        linked = re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", line)
        lines[k] = re.sub(r"^(\s*)([A-Z]\. )", r"\1\\\2", linked)  # an author's initial would start a list


def _as_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _link_to_pages)
    app.connect("autodoc-process-docstring", _mend_docstring)
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
