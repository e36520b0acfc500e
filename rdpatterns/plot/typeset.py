"""A formula as outlines, which need no font and no script."""

from __future__ import annotations

import base64
import io
import re

from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

#: A pair of brackets around nothing tall. Mathtext would shrink them to the height of an x.
_LOW_BRACKETS = re.compile(r"\\left((?:(?!\\left|\\right|\\d?frac|\\int|\\sqrt).)*)\\right")


def as_address(latex: str) -> str | None:
    """An SVG picture as a data address, or None if the formula cannot be set."""
    font, source = FontProperties(size=14, math_fontfamily="cm"), latex.replace(r"\frac", r"\dfrac")
    while (lower := _LOW_BRACKETS.sub(r"\1", source)) != source:
        source = lower
    try:
        mathtext.math_to_image(f"${source}$", buffer := io.BytesIO(), font, format="svg")
    except (ValueError, RecursionError):
        return None
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
