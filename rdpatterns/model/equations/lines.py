"""The text of a system, cut into its equations."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ...errors import Error, located
from ...formulas.parser import BRACKETS
from ...formulas.tokens import MAX_LENGTH, mistake, unquote

EQUALS = re.compile(r"(?<![<>=!]):?=(?!=)")
EXAMPLE = "u_t = Δu + u*(1 - u)"
#: In a Python or TOML string, \beta, \frac, \tau, \rho and \nu have lost their backslash.
_LATEX = re.compile(
    r"[\\$\a\b]|&=|\f(?=rac)|\v(?=ar|ec)|\t(?=au|heta|imes|ext)|\r(?=ho|ight)"
    r"|\n(?=abla)|(?<=[-+=] )\n(?=u(?![a-z_]))"
)


def _refuse_latex(text: str) -> None:
    if match := _LATEX.search(re.sub("#.*", lambda comment: "#" * len(comment[0]), text)):
        at = match.start()
        start = text.rfind("\n", 0, at) + 1
        line = text[start : at + 1] + text[at + 1 :].partition("\n")[0]
        with located(f"equations, line {text.count(chr(10), 0, at) + 1}"):
            raise mistake(
                line,
                at - start,
                "This looks like LaTeX. Write plain text, as in u_t = nu*Δu + u/(u + b), with "
                "laplace(u) or Δu for the Laplacian."
                + " If the equation goes on below, indent that line."
                * (match[0] == "\n"),
            )


def as_text(source: object) -> str:
    if isinstance(source, list | tuple) and all(isinstance(line, str) for line in source):
        source = "\n".join(map(str.strip, source))
    if not isinstance(source, str):
        raise Error(f'equations must be text, as in "{EXAMPLE}", and not {source!r:.60}.')
    if len(source) > MAX_LENGTH:
        raise Error(f"The equations have {len(source):,} characters; the limit is {MAX_LENGTH:,}.")
    _refuse_latex(text := unquote(source))
    return "\n".join(line.strip() for line in text.splitlines())


def _side_by_side(text: str) -> list[str]:
    """The equations in "u_t = v, v_t = -u"."""
    depth, cuts = 0, [-1]
    for at, sign in enumerate(text):
        depth += (sign in BRACKETS) - (sign in BRACKETS.values())
        cuts += [at] if not depth and text.startswith(", ", at) else []
    pieces = [text[a + 1 : b] for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
    # A remark such as ", x = 0" is no equation of the system.
    whole = all(EQUALS.search(p) and not re.match(r"\s*[xyzt]\s*=", p) for p in pieces)
    return pieces if whole else [text]


def _goes_on(held: str, piece: str) -> bool:
    if EQUALS.search(held) and EQUALS.search(piece):
        return False
    unclosed = sum(map(held.count, BRACKETS)) > sum(map(held.count, BRACKETS.values()))
    return unclosed or held[-1] in "+-−–*·×/=" or piece[0] in "+-−–*·×/="


def equation_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each equation with its line number. It goes on past an operator, or in an open bracket."""
    number, held = 0, ""
    for index, line in enumerate(text.split("\n"), 1):
        pieces = (p for part in line.partition("#")[0].split(";") for p in _side_by_side(part))
        for piece in filter(None, map(str.strip, pieces)):
            if held and _goes_on(held, piece):
                held += " " + piece
                continue
            if held:
                yield number, held
            number, held = index, piece
    if held:
        yield number, held
