"""GitHub's two forms of math as MathML, which browsers show without a script. A hook of MkDocs."""

import re
from typing import Any

from latex2mathml.converter import convert

_MATH = re.compile(r"^```math\n(.*?)^```|\$`(.+?)`\$", re.MULTILINE | re.DOTALL)


def _mathml(match: re.Match[str]) -> str:
    if match[1]:
        return f'<div class="equation">{convert(match[1], display="block")}</div>'
    return f"<span>{convert(match[2])}</span>"  # Markdown takes a bare <math> for a block


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The page with its equations converted."""
    return _MATH.sub(_mathml, markdown)
