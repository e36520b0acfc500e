"""A hook of MkDocs: it adds the docstring of each public name to the Python reference."""

import inspect
from typing import Any

import rdpatterns as rd


def _entry(thing: Any) -> str:
    if thing is rd.simulate:  # its keywords are filled in at import, so the source lacks them
        return f"### `simulate`\n\n```text\n{inspect.getdoc(thing)}\n```"
    return f"::: {thing.__module__}.{thing.__name__}"


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "python.md":
        return markdown
    things = (getattr(rd, name) for name in sorted(rd.__all__, key=str.lower) if name[0] != "_")
    return "\n\n".join([markdown, "## From A to Z", *map(_entry, things)])
