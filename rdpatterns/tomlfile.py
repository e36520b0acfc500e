"""Read TOML files as editors and people save them, and write TOML."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from .errors import Error, choice, notify

MAX_BYTES = 5_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What Japanese, Chinese or Cyrillic text becomes if it is read as Windows-1252.
_GARBLED = re.compile("[\ufffdƒ†‡ˆ‹˜]|‚[^\x00-\x7f]|[^\x00-\x7f\xa0]{4}")
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = re.compile("[\u00a0-\u017f\u0391-\u03c9\u2010-\u2026\u2212]")
_FENCED = re.compile(r"^ *(```+|~~~+)[^\n`]*\n(.*?)^ *\1[`~]* *$", re.MULTILINE | re.DOTALL)
_STATEMENT = re.compile(r"^ *(\[[\w.]+\] *$|[\w.-]+ *=|```|~~~)", re.MULTILINE)
#: A string, a comment, or a word with the sign that makes it a key.
_PIECE = re.compile(
    r'"{3}(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
    r"|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*|([\w-]+)([ \t]*[=.])?",
    re.DOTALL,
)


def _decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    if data[:200].count(0) > len(data[:200]) / 3:  # UTF-16 without a mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be"), False
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        text = data.decode("utf-8-sig", errors="surrogateescape")
    if len(_STRAY.findall(text)) > len(_WESTERN.findall(text)):
        return data.decode("cp1252", errors="replace"), True
    # UTF-8, into which something was pasted.
    return _STRAY.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text), True


def read_text(path: str | PathLike[str], limit: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    return _read(path, limit)[0]


def _read(path: str | PathLike[str], limit: int) -> tuple[str, bool]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
        if len(data) > limit:
            raise Error(f"{path} is larger than the limit of {limit / 1e6:g} MB for a text file.")
        text, guessed = _decode(data)
    except OSError as error:
        raise Error(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise Error(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def _straightened(text: str) -> str:
    """Undo what word processors do: curly quotes, wide spaces and the typographic minus."""
    text = re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text)
    text = re.sub("[\u200b\ufeff]", "", text).replace("−", "-")
    return re.sub("[‘’]", "'", re.sub("[“”„]", '"', text))


def _keys_quoted(text: str) -> str:
    """TOML wants quotes around a key such as χ or d₁, and nobody expects that."""
    return _PIECE.sub(lambda m: f'"{m[1]}"{m[2]}' if m[2] and not m[1].isascii() else m[0], text)


def _unfenced(text: str, path: str | PathLike[str]) -> str:
    """The one Markdown code block of a text, on the lines where it stands."""
    if not re.search("^ *(```|~~~)", text, re.MULTILINE):
        return text
    block = _FENCED.search(text)
    if not block or _STATEMENT.search(text[: block.start()] + text[block.end() :]):
        raise Error(
            f"{path} has Markdown code fences, and not one block that holds all its settings. "
            "Delete the fences, and all that is not TOML."
        )
    return "\n" * text.count("\n", 0, block.start(2)) + block[2]


def _parsed(text: str) -> dict[str, Any] | str:
    """The tables, or what is wrong with the text."""
    for mend in (str, _keys_quoted, lambda text: _keys_quoted(_straightened(text))):
        try:
            return tomllib.loads(mend(text))
        except (RecursionError, ValueError) as error:
            problem = "brackets nest too deeply" if type(error) is RecursionError else str(error)
    return problem


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    text, guessed = _read(path, MAX_BYTES)
    if isinstance(result := _parsed(text), str):
        result = _parsed(text := _unfenced(text, path))
    if guessed:  # which does not matter to comments
        failed = isinstance(result, str)
        content = (
            re.sub("#.*", "", text)
            if failed
            else json.dumps(result, ensure_ascii=False, default=str)
        )
        if not content.isascii() and _GARBLED.search(text):
            raise Error(
                f"{path} is in an encoding other than UTF-8 or Windows-1252, such as Shift-JIS "
                "(cp932). Save it as UTF-8."
            )
        if not content.isascii():
            notify(f"{path} has text that is not UTF-8, and was read as Windows-1252. Check it.")
    if isinstance(result, str):
        raise Error(f"{path} is not valid TOML: {result}{_advice(text, result)}")
    return result


def _advice(text: str, problem: str) -> str:
    place = re.search(r"line (\d+)", problem)
    if not place:
        return ". Close the quotes that were opened." if "Unterminated" in problem else "."
    line = text.split("\n")[int(place[1]) - 1].strip()[:100]
    if "overwrite" in problem or "twice" in problem:
        fix = "Give each key and table once."
    elif "Unescaped" in problem:
        fix = "Write formulas as plain text, such as Δu, and not LaTeX. In a path, write / for \\."
    elif "Illegal character '\\n'" in problem:
        fix = 'Close the quotes. Text of several lines stands between """ and """.'
    elif re.search(r"=\s*-?\d+,\d", line):
        fix = "Write decimals with a point, as in 0.35."
    else:
        fix = 'Write key = value, with text and formulas in quotes ("16*pi") and numbers as 0.5.'
    return f"\n    {line}\n{fix}"


def table(value: object, what: str, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A table as a dict. With `keys`, only those are allowed, in any case and spelling of _."""
    if not isinstance(value, Mapping):
        raise Error(f"{what} must be a table of names and values, not {value!r:.60}.")
    if keys is None:
        return dict(value)
    allowed, result = list(keys), {}
    for key, item in value.items():
        known = choice(key, allowed, f"key in {what}:")
        if known in result:
            raise Error(f"The key '{known}' stands twice in {what}. Remove one.")
        result[known] = item
    return result


def plain(source: Any) -> Any:
    """What a user gave, in the types of a TOML file."""
    if isinstance(source, Mapping):
        return {key: plain(item) for key, item in source.items()}
    if isinstance(source, list | tuple) or getattr(source, "shape", ()) != ():
        return [plain(item) for item in source]
    try:
        return source if isinstance(source, str) else float(source)
    except OverflowError:
        raise Error("Expected a finite number below the limit of 1.8e308.") from None


def _writable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _writable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_writable(item) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    if hasattr(value, "shape"):
        return "array" if value.shape else float(value)
    return value


def _line(key: str, value: Any) -> str:
    """A key and its value on one line."""
    # tomli-w writes a table inline if it stands in a list beside something else.
    text = tomli_w.dumps({"_": [0, value]}, indent=0)
    text = text.partition(",")[2].rpartition("]")[0].strip().removesuffix(",")
    # Strings have their line ends escaped, so these are all in lists.
    text = text.replace("[\n", "[").replace(",\n]", "]").replace("\n", " ")
    return (tomli_w.dumps({key: 0}).removesuffix("0\n") + text).replace("\t", "\\t") + "\n"


def _top_line(key: str, value: Any) -> str:
    """A system of equations keeps its lines."""
    if key == "equations" and isinstance(value, str) and "\n" in value and "\r" not in value:
        return tomli_w.dumps({key: value + "\n"}, multiline_strings=True)
    return _line(key, value)


def dump_toml(document: Mapping[str, Any]) -> str:
    """TOML text for a dict of values and tables. None and empty tables are left out.

    Lists and inner tables stand on one line each. tomli-w's own layout would not do: it moves
    inner tables to the end, though the last of two rules for a boundary wins; a stored run has
    little room for its run file to grow; and a stored sweep is recognised by this very text.
    """

    def lines(items: Mapping[str, Any]) -> str:
        return "".join(_line(key, value) for key, value in items.items())

    document = _writable(document)
    tables = {k: v for k, v in document.items() if isinstance(v, Mapping)}
    head = "".join(_top_line(k, v) for k, v in document.items() if k not in tables)
    body = "".join(f"\n{tomli_w.dumps({k: {}})}{lines(v)}" for k, v in tables.items() if v)
    return (head + body).lstrip()
