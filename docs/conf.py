"""Settings of Sphinx, which builds these pages into a site that needs no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from jaxfish import __version__

project, release = "jaxfish", __version__
copyright = "2026, the jaxfish authors"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # which would turn the two hyphens of an option into a dash

html_theme, html_title = "furo", f"jaxfish {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False


def add_menu(_: Sphinx, page: str, source: list[str]) -> None:
    """The lists of the first page make the menu, so that no page needs a directive."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            entries = "\n".join(re.findall(r"\]\((\S+)\.md\)", section))
            caption = section.partition("\n")[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"


def typeset(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """As MathML, which browsers draw themselves. MathJax would be fetched from the internet."""
    # The converter knows the environment for aligned equations only by its other name.
    latex = node.astext().replace("{aligned}", "{align*}")
    latex = re.sub(r"\\ln\b", r"\\,\\ln\\,", latex)  # it leaves no space round a function's name
    is_block = isinstance(node, nodes.math_block)
    writer.body.append(convert(latex, display="block" if is_block else "inline"))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.add_lexer("ode", TextLexer)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
