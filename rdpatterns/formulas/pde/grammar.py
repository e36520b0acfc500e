"""One side of an equation as a tree. It still holds vectors and operators; see `lowering`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from ...errors import ExpressionError
from .. import expression as ex
from ..expression import Expr
from ..parser import BRACKETS, CALLS, Parser, readings_of
from ..tokens import Token
from .notation import subscripts
from .operators import DISTANCE, IMAGINARY

_SIGNS = {"laplace": "Δ", "laplacian": "Δ", "lap": "Δ", "grad": "∇", "gradient": "∇"}
_SIGNS |= {"div": "div", "divergence": "div", "dx": "x", "dy": "y", "dz": "z"}
#: Each further function, with its number of arguments.
FUNCTIONS = dict.fromkeys((*_SIGNS, "mean", "integral", "conj", "re", "im", "real", "imag"), 1)
FUNCTIONS |= {"arg": 1, "norm": 1, "dot": 2, "convolve": 2, "delay": 2}
_SEVERAL = {name for name, (count, _) in CALLS.items() if count != 1}
_EXAMPLES = {"convolve": "convolve(exp(-distance^2), u)", "delay": "delay(u, tau)"}
_EXAMPLES |= {"dot": "dot(grad(u), grad(v))", "div": "div(D*grad(u))"}
#: The words that need no declaration.
WORDS = ("i", "distance", "noise", "pi", "e")
_ADVICE = {
    "I": "Write i for the imaginary unit.",
    "j": "Write i for the imaginary unit.",
    "xi": "Write noise for white noise.",
    "eta": "Write noise for white noise.",
    "Delta": "Write Δu or laplace(u) for the Laplacian.",
    "nabla": "Write ∇u or grad(u) for the gradient.",
    "dW": "Write noise for white noise.",
}
_HINTS = {
    "?": "If a sign such as Δ stood here, the file's encoding lost it. Save the file as UTF-8.",
    "∫": "Write integral(u), or convolve(kernel, u).",
    **dict.fromkeys("⟨〈<", "Write mean(u) for a mean."),
    **dict.fromkeys("⋆⊛★", "Write convolve(kernel, u), with the kernel a formula in distance."),
    **dict.fromkeys("∘○◦", 'Write * here, and give the model calculus = "stratonovich".'),
    **dict.fromkeys("\u0304\u0305¯†", "Write conj(A) for a conjugate, and mean(u) for a mean."),
    ",": "Write decimals with a point, and leave out remarks such as x ∈ Ω, or put # before them.",
}
_LABEL = re.compile(r"([,.]\s*)?[(\[]\s*([A-Z]\.)?\d+(\.\d+)*[a-h]?\s*[)\]]\s*")


def operator(sign: str) -> Expr:
    return Expr("operator", (), sign)


class SideParser(Parser):
    """`spots` tells where in the text each node first ends up.

    The `formulas` are the names that stand for something that varies, and may be written as D(u).
    The `functions` were defined with arguments. Either becomes the node call(name, arguments).
    """

    def __init__(
        self,
        text: str,
        tokens: list[Token],
        known: Iterable[str],
        optional: Iterable[str],
        fields: Iterable[str],
        formulas: Collection[str] = (),
        functions: Collection[str] = (),
    ) -> None:
        super().__init__("", known, optional)
        self.text, self.tokens, self.fields = text, list(tokens), set(fields)
        self.spots: dict[Expr, int] = {}
        self.factors: dict[str, Token] = {}  # the formulas that were read so in r(1 - u)
        self.formulas, self.functions, self.bars = formulas, functions, 0

    def ahead(self, count: int) -> Token:
        return self.tokens[min(self.index + count, len(self.tokens) - 1)]

    def unexpected(self, wanted: str) -> ExpressionError:
        hint = _HINTS.get(self.next.text)
        if self.next.text == "*" and self.ahead(-1).text == "^":
            hint = "Write conj(A) for a conjugate."
        if not hint:
            return super().unexpected(wanted)
        return self.fail(f"Unexpected {self.next.text!r}. {hint}")

    def label_follows(self) -> bool:
        """Whether all that is left of the line is a label such as (2.1), (3a) or ", (A.1)"."""
        token = self.next
        apart = token.spaced or token.text in (",", ".")
        return apart and token.kind != "end" and bool(_LABEL.fullmatch(self.text, token.start))

    def implied_product(self, divided: bool) -> bool:
        token = self.next
        if token.kind == "operator":
            return True
        if token.text == "|" and not self.bars:
            if divided and self.ahead(-1).kind != "number":
                raise self.fail("This has two readings. Write a/(b*|u|) or a/b*|u|.")
            return True
        if self.label_follows():
            raise self.fail(
                "This looks like the number of an equation. Remove it, or write * for a product."
            )
        return super().implied_product(divided)

    def refuse_stars(self, base: Expr) -> None:
        """A* - B and K∗u would be read as products."""
        star, after = self.next, self.ahead(1)
        if star.text != "*":
            return
        if not star.spaced and after.spaced and after.text in ("+", "-") and self.ahead(2).spaced:
            raise self.fail("Write conj(A) for a conjugate, or A*(-B) for a product.")
        if self.text[star.start] == "∗" and base.value in self.formulas and after.kind != "number":
            raise self.fail(
                "Write convolve(kernel, u) for a convolution, with the kernel a formula in "
                "distance. For a product, write *."
            )

    def power(self) -> Expr:
        start, tree = self.next.start, super().power()
        self.refuse_stars(tree)
        self.spots.setdefault(tree, start)
        return tree

    def atom(self) -> Expr:
        token = self.next
        if token.kind == "operator":
            tree = self.sign()
        elif self.take("|"):
            self.bars += 1
            tree = self.nested(self.sum)
            tree = tree if tree.op == "abs" else Expr("abs", (tree,))  # ||∇u|| is one norm
            self.bars -= 1
            if not self.take("|"):
                raise self.fail("This bar is never closed. Add '|', or write abs(...).", token)
        elif token.text in BRACKETS:
            items = self.bracketed(several=True)
            if len(items) > 3:
                raise self.fail("A vector has 1 to 3 components, one for each axis.", token)
            tree = items[0] if len(items) == 1 else Expr("vector", tuple(items))
        else:
            tree = super().atom()
            suffix = token.kind == "number" and self.next.text == "j" and not self.next.spaced
            if suffix and "j" not in self.known:
                self.index, tree = self.index + 1, tree * IMAGINARY
        self.spots.setdefault(tree, token.start)
        return self.subscripted(tree)

    def subscripted(self, tree: Expr) -> Expr:
        """(D u_x)_x is the derivative of the bracket."""
        token, closed = self.next, self.ahead(-1).text in BRACKETS.values()
        if not (closed and re.fullmatch("_[xyzt]{1,12}", token.text)) or token.text in self.known:
            return tree
        if "t" in token.text:
            raise self.fail("A derivative in time must be of one field, as in ∂u/∂t or u_t.")
        self.index += 1
        self.spots.setdefault(sign := operator(token.text[1:]), token.start)
        return Expr("mul", (sign, tree))

    def bracketed(self, several: bool) -> list[Expr]:
        own = self.inside(self.index)
        commas = [at for at, token in enumerate(own[:-1]) if at and token.text == ","]
        needed = len(commas) == 1 and self.ahead(-1).text.lower() in _SEVERAL  # max(0,1 - u)
        for at in () if needed else commas:
            before, comma, after = own[at - 1 : at + 2]
            tight = not (comma.spaced or after.spaced)
            if tight and before.text == "0" and after.kind == "number" and after.text != "0":
                raise self.fail("Write decimals with a point, or a space after a comma.", comma)
        bars, self.bars = self.bars, 0
        items, self.bars = super().bracketed(several), bars
        return items

    def closing(self, index: int) -> int:
        """The index of the bracket that closes the one at an index."""
        depth = 0
        for at in range(index, len(self.tokens)):
            text = self.tokens[at].text
            if not (depth := depth + (text in BRACKETS) - (text in BRACKETS.values())):
                return at
        return len(self.tokens) - 1

    def sign(self) -> Expr:
        token, before = self.next, self.tokens[self.index - 1]
        self.index += 1
        if token.text == "∇" and any(self.text[t.start :][:1] == "×" for t in (before, self.next)):
            raise self.fail(
                "There is no curl or cross product. Write it out with dx and dy.", token
            )
        sign = "div" if token.text == "∇" and self.take("*", ".") else token.text
        if self.next.text in BRACKETS and not self.next.spaced:
            after = self.tokens[min(self.closing(self.index) + 1, len(self.tokens) - 1)]
            if after.kind == "raised" or after.text == "^":
                raise self.fail(
                    "This power has two readings. Write Δ((u + v)^2) or (Δ(u + v))^2.", after
                )
        return operator(sign)

    def inside(self, index: int) -> list[Token]:
        """The tokens in the bracket at an index, apart from those in inner brackets."""
        at, last, tokens = index + 1, self.closing(index), []
        while at < last:
            tokens.append(self.tokens[at])
            at = 1 + (self.closing(at) if self.tokens[at].text in BRACKETS else at)
        return tokens

    def refuse_arguments(self, word: str) -> None:
        """u(t - tau), u(x + 1) and u(x, t) would be read as products."""
        inner = [token.text for token in self.inside(self.index + 1)]
        free = [name for name in "xyzt" if name not in self.declared]
        earlier = ("t", "-") in itertools.pairwise(inner) and (inner[0] == "t" or "," in inner)
        if "t" in free and (earlier or (inner[:1], inner[-2:]) == (["-"], ["+", "t"])):
            raise self.fail(
                f"Write delay({word}, tau) for {word} at the time t - tau. "
                f"For a product, write {word}*(t - tau)."
            )
        if word not in self.fields or self.ahead(1).spaced:
            return
        if inner[1:2] in (["+"], ["-"]) and inner[0] in free:
            raise self.fail(
                f"{word} cannot be taken at another place or a later time. For a product, write "
                f"{word}*(...). For a sum over neighbours, write convolve(kernel, {word})."
            )
        if self.ahead(-1).kind == "operator" and self.ahead(-1).text != "div":
            raise self.fail(f"This has two readings. Write Δ({word}*(...)) or (...)*Δ{word}.")
        if inner and set(inner) <= {",", *free}:
            raise self.fail(
                f"Write {word} alone, with no arguments. For a product, write {word}*x."
            )

    def takes_arguments(self, word: str) -> bool:
        """Whether a name before a bracket is meant as a function. Nobody writes D(u) for D*u."""
        if word in self.functions:
            return True
        if word in (*self.fields, *FUNCTIONS, *CALLS) or self.ahead(1).spaced or not self.fields:
            return False
        inner = [token.text for token in self.tokens[self.index + 2 : self.closing(self.index + 1)]]
        variables = self.fields | ({*"xyzt"} - {*self.declared})
        return bool(inner) and set(inner[::2]) <= variables and set(inner[1::2]) <= {","}

    def named(self) -> Expr:
        if self.next.kind != "name":  # what `split` has made of a word
            return self.atom()
        token, opens = self.next, self.tokens[self.index + 1].text in BRACKETS
        word, lower = token.text, token.text.lower()
        if opens and word in self.declared and self.takes_arguments(word):
            self.index += 1
            return Expr("call", (ex.name(word), *self.bracketed(several=True)))
        if opens and (word in self.fields or word in self.formulas):
            self.refuse_arguments(word)
            if word in self.formulas and not self.ahead(1).spaced:
                self.factors.setdefault(word, token)
        if opens and lower in FUNCTIONS:
            # A declared name stays a factor, unless no product can be meant.
            several = FUNCTIONS[lower] == 2 and any(
                t.text == "," for t in self.inside(self.index + 1)
            )
            if several or word not in self.known:
                return self.further_function(lower)
        if word in self.known:
            return super().named()
        if word in ("i", "distance"):
            self.index += 1
            return IMAGINARY if word == "i" else DISTANCE
        if word in FUNCTIONS and not readings_of(word, self.declared):
            raise self.fail(f"'{word}' is a function. Write {_EXAMPLES.get(word, word + '(u)')}.")
        if word in _ADVICE:
            raise self.fail(f"Unknown name '{word}'. {_ADVICE[word]} Or declare it as a parameter.")
        return super().named()

    def further_function(self, function: str) -> Expr:
        token = self.next
        self.index += 1
        args = self.bracketed(several=True)
        if len(args) != FUNCTIONS[function]:
            example = _EXAMPLES.get(function, f"{function}(u)")
            count = ("one argument", "two arguments")[FUNCTIONS[function] - 1]
            raise self.fail(f"{token.text} takes {count}, as in {example}.", token)
        if function in _SIGNS:
            self.spots.setdefault(sign := operator(_SIGNS[function]), token.start)
            return Expr("mul", (sign, args[0]))
        renamed = {"real": "re", "imag": "im", "norm": "abs", "dot": "inner"}
        return ex.call(renamed.get(function, function), *args)

    def split(self, token: Token, opens: bool) -> None:
        """Beside products such as uv, this takes apart u_xx, uu_x, Du_t and iω."""
        stem, space, times = subscripts(token.text)
        before = self.tokens[self.index - 1]
        readings = readings_of(stem, self.declared)
        imaginary = not readings and stem[0] == "i" and readings_of(stem[1:], self.declared)
        if (space or times) and len(readings) == 1:
            *factors, field = readings[0]
            if space and self.fields and field not in (*self.fields, *self.formulas):
                raise self.fail(
                    f"Unknown name '{field}_{space}'. {field} is a constant, whose derivative is "
                    f"zero. Declare {field}_{space}, or write ∂{space}({field}) if that is meant."
                )
            if times and (field := f"{field}_{'t' * times}") not in self.known:
                raise self.fail(f"No equation gives {field}. Add one, as in {field} = ...")
            pieces = [("name", name) for name in factors]
            inner = [("symbol", "("), ("operator", space), ("name", field), ("symbol", ")")]
            pieces += inner if space else [("name", field)]
        elif imaginary:
            pieces = [("name", "i"), ("name", token.text[1:])]
        elif (bare := re.fullmatch("(.+?)([xyzt]+|_r+)", token.text)) and (
            bare[1] in self.fields and not readings_of(token.text, self.declared)
        ):
            radial = "Write Δu, and give the box radial = 2 or 3."
            plain = f"Write {bare[1]}_{bare[2]} for a derivative, or * for a product."
            raise self.fail(f"Unknown name '{token.text}'. {radial if '_r' in bare[0] else plain}")
        else:
            count = len(self.tokens)
            super().split(token, opens)
            if before.kind != "operator" or self.tokens[self.index + 1].text in CALLS:
                return
            first, second = (t.text for t in self.tokens[self.index :][:2])
            if len(self.tokens) > count:
                raise self.fail(
                    f"This has two readings. Write Δ({first}*{second}) or {second}*Δ{first}.", token
                )
            return
        self.tokens[self.index : self.index + 1] = [
            replace(token, kind=kind, text=text, spaced=bool(i) or token.spaced)
            for i, (kind, text) in enumerate(pieces)
        ]
