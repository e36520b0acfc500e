"""A claim about a model, read and checked for mistakes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..analysis.waves.characteristic import ordinary
from ..analysis.waves.effort import seconds_per_verdict
from ..errors import Error, choice, located, suggest, whole_number
from ..formulas import expression as ex
from ..formulas.expression import Expr
from ..formulas.parser import interval, positive
from ..formulas.text import to_text
from ..formulas.tokens import canonical, valid_name
from ..model.model import Model, as_model
from ..tomlfile import table
from .language import BAND, COUNT, FLAGS, Language, Statement, fact, not_ordinary

MAX_SAMPLES = 100_000_000
_SAMPLES, _SECONDS = 100_000, 15  # by default, and about how long that may take


@dataclass(frozen=True)
class Claim:
    """Hypotheses and conclusions, and where to test them.

    `model` also has the claim's extra variables as parameters, and a parameter that a hypothesis
    equates to a formula is defined by it. `original` is the model as it was given.
    It is `economical` if it has fewer samples than usual, and nobody asked for that. `settings` are
    the hypotheses that set a parameter.
    """

    title: str
    original: Model
    model: Model
    assume: tuple[Statement, ...]
    conclude: tuple[Statement, ...]
    ranges: dict[str, tuple[float, float]]
    states: dict[str, tuple[Expr, Expr]]
    boundary: bool
    follow: float | None
    samples: int
    seed: int
    economical: bool = False
    budget: float = 1.0
    definitions: Mapping[str, Any] = field(default_factory=dict)
    settings: tuple[str, ...] = ()

    @property
    def mentioned(self) -> frozenset[str]:
        return frozenset().union(*(s.tree.names for s in (*self.assume, *self.conclude)))

    @property
    def present(self) -> list[str]:
        """The states whose ranges end at zero, which is left out unless a hypothesis names it.

        No sample is zero, and there a logarithm has no value and a population cannot fall.
        """
        named = {frozenset(c.args) for s in self.assume for c in s.comparisons()}
        ended = (key for key, ends in self.states.items() if ends.count(ex.ZERO) == 1)
        return [key for key in ended if frozenset({ex.name(key), ex.ZERO}) not in named]

    @property
    def counts(self) -> bool:
        return fact(COUNT) in self.mentioned

    @property
    def classifies(self) -> bool:
        return not self.mentioned.isdisjoint(map(fact, (*FLAGS, *BAND)))

    @property
    def at_equilibrium(self) -> bool:
        """Whether it speaks of an equilibrium, and so is a claim about each one."""
        return self.classifies or any(fact(f"{s}_eq") in self.mentioned for s in self.model.species)


def _solved(model: Model, assume: Iterable[Statement]) -> tuple[Model, list[str]]:
    """Turn hypotheses such as q == 0 into definitions: no random sample would meet them."""
    used = []
    for statement in assume:
        if statement.tree.op == "==":
            for left, right in (statement.tree.args, statement.tree.args[::-1]):
                others = model.parameters.keys() - {left.value}
                free = (
                    left.op == "name"
                    and left.value in model.parameters.keys() - model.definitions.keys()
                )
                if free and right.names <= others:
                    model = model.with_parameters(**{left.value: to_text(right)})
                    used.append(statement.text)
                    break
    return model, used


def _ranges(
    model: Model, ranges: object
) -> tuple[Model, dict[str, tuple[float, float]], list[str]]:
    spans, extra = {}, []
    for key, span in table(ranges or {}, "ranges").items():
        limits = interval(span, f"The range of {key}")
        if canonical(str(key)) in model.given or str(key).startswith("diffusion."):
            model, name = model.freeing(key)
        elif (name := valid_name(key, "variable")) in model.species:
            raise Error(f"ranges: '{name}' is a species. Give its range under states.")
        else:
            extra.append(name)
            model = model.replace(parameters={**model.given, name: sum(limits) / 2})
        spans[name] = limits
    return model, spans, extra


def _states(model: Model, states: object) -> dict[str, tuple[Expr, Expr]]:
    given = {
        valid_name(key, "species"): span for key, span in table(states or {}, "states").items()
    }
    model.check_species(given, "states")
    result = {}
    for name in model.species if given else ():
        span = given.get(name)
        if not isinstance(span, list | tuple) or len(span) != 2:
            raise Error(f'states needs a range for every species, as in {name} = [0, "2*K"].')
        low, high = (model.parse(end, f"states.{name}") for end in span)
        if not (low.names | high.names) <= model.parameters.keys():
            raise Error(f"states.{name}: the ends of the range may use parameters only.")
        result[name] = low, high
    return result


def make_claim(
    model: Model,
    assume: Sequence[str] | str = (),
    conclude: Sequence[str] | str = (),
    ranges: Mapping[str, Sequence[float]] | None = None,
    samples: Any = None,
    seed: Any = 0,
    define: Mapping[str, str] | None = None,
    states: Mapping[str, Sequence[Any]] | None = None,
    follow: Any = None,
    equilibria: str = "positive",
    title: str = "",
    budget: Any = 1,
) -> Claim:
    original, definitions = as_model(model, ordinary=False), table(define or {}, "define")
    model, spans, extra = _ranges(model, ranges)

    def read(model: Model) -> tuple[tuple[Statement, ...], ...]:
        language = Language(model, definitions, bool(states))
        return language.statements(assume, "assume"), language.statements(conclude, "conclude")

    hypotheses, conclusions = read(model)
    if not conclusions:
        raise Error('A claim needs a conclusion, as in conclude = ["turing"].')
    used = frozenset().union(*(s.tree.names for s in (*hypotheses, *conclusions)))
    for name in set(extra) - used:
        raise Error(f"ranges: nothing is called '{name}'. {suggest(name, original.given)}")
    settings: list[str] = []
    if spans:
        with located("assume"):
            solved, settings = _solved(model, hypotheses)
        spans = {k: v for k, v in spans.items() if solved.given[k] == model.given[k]}
        hypotheses, conclusions = read(model := solved)
    if follow is not None and not states:
        raise Error("follow needs states: the ranges in which the orbits start.")
    if follow is not None and not ordinary(model):
        raise not_ordinary(model, "follow")
    if (
        count := whole_number(_SAMPLES if samples is None else samples, "samples", 1)
    ) > MAX_SAMPLES:
        raise Error(f"samples is above the limit of {MAX_SAMPLES:,}.")
    claim = Claim(
        str(title),
        original,
        model,
        hypotheses,
        conclusions,
        spans,
        _states(model, states),
        boundary=choice(equilibria, ("positive", "all"), "choice of equilibria") == "all",
        follow=None if follow is None else positive(follow, "follow"),
        samples=count,
        seed=whole_number(seed, "seed"),
        budget=positive(budget, "budget"),
        definitions=definitions,
        settings=tuple(settings),
    )
    seconds = seconds_per_verdict(model, spans) if samples is None and claim.classifies else 0
    if seconds * count > _SECONDS:
        fewer = max(200, int(float(f"{_SECONDS / seconds:.1g}")))
        return replace(claim, samples=min(fewer, count), economical=fewer < count)
    return claim
