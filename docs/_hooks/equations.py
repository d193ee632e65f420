"""Turns $...$ and $$...$$ into MathML when the manual is built, so that it needs no script."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, **_):
    return _EQUATION.sub(_mathml, content)


def _mathml(match):
    tag, latex = match.groups()
    return convert(html.unescape(latex), display="block" if tag == "div" else "inline")
