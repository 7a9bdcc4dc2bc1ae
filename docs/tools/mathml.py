"""A MkDocs hook that converts LaTeX to MathML, so that the site needs no script to show mathematics."""

import html
import re

from latex2mathml.converter import convert

DISPLAYED = re.compile(r"^```math\n(.*?)^```", re.MULTILINE | re.DOTALL)
INLINE = re.compile(r"\$<code>(.*?)</code>\$")


def on_page_markdown(markdown: str, **_: object) -> str:
    """Convert each fenced `math` block, before it can be highlighted as code."""
    return DISPLAYED.sub(lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>', markdown)


def on_page_content(content: str, **_: object) -> str:
    """Convert inline mathematics, which Markdown has left as code between dollar signs."""
    return INLINE.sub(lambda found: convert(html.unescape(found[1])), content)
