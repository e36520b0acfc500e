"""A hook of MkDocs: it adds the docstring of each public name to the Python reference."""

from typing import Any

import rdpatterns as rd


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "python.md":
        return markdown
    things = (getattr(rd, name) for name in sorted(rd.__all__, key=str.lower) if name[0] != "_")
    entries = (f"::: {thing.__module__}.{thing.__name__}" for thing in things)
    return "\n\n".join([markdown, "## From A to Z", *entries])
