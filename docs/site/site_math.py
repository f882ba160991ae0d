"""Formulas as MathML, made while the site is built. Browsers typeset that with no script and no download."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, display: str) -> str:
    mathml = convert(node.astext(), display=display)
    # The converter passes a command that it does not know on as text.
    for command in re.findall(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("%s cannot be typeset", command, location=node)
    # A slash and the bars of a size would otherwise get the spacing of a relation.
    return re.sub(r"<mo([^>]*>&#x000(?:2F|7C);)", r'<mo lspace="0" rspace="0"\1', mathml)


def _visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="math">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_visit_inline, None), (_visit_block, None))
