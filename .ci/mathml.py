"""An mkdocs hook that turns TeX into MathML, so that the manual needs no script from the web."""

import html
import logging
import re

from latex2mathml.converter import convert

MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.mathml")


def on_page_content(content, *, page, **_):
    def to_mathml(match):
        tex = html.unescape(match[2])
        mathml = convert(tex, display="block" if match[1] == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s: unknown TeX command in %s", page.file.src_uri, tex)
        return mathml

    return MATHS.sub(to_mathml, content)
