"""A system as expressions: the piecewise deterministic Markov process that the engine runs.

`Formulas` holds no parameter's value, so that equal structure shares compiled code.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node

RATE, WHEN, AFTER = "rate", "when", "after"
UNCHANGED = -1


@dataclass(frozen=True)
class Part:
    """A component. Its status is held as an index into `statuses`."""

    name: str
    statuses: tuple[str, ...]
    failed: tuple[bool, ...]

    @property
    def status(self) -> Node:
        return ex.leaf("status", self.name)


@dataclass(frozen=True)
class Quantity:
    """A variable, with the derivative that the method `method` gives it, if any."""

    leaf: Node
    part: int
    derivative: Node | None = None
    method: str = ""


@dataclass(frozen=True)
class Jump:
    """A transition. `formula` is `(rate,)`, `(condition,)` or `(law, first argument, second argument)`.

    `active` says that the part is in one of `sources`. A demand that fails into one of its own sources sets `latch`,
    and waits for its condition to lapse.
    """

    name: str
    kind: str
    part: int
    sources: tuple[int, ...]
    target: int
    active: Node
    formula: tuple[Node, ...]
    resets: tuple[tuple[Node, Node], ...] = ()
    fails_to: int = UNCHANGED
    probability: Node | None = None
    latch: Node | None = None
    line: str = field(default="", compare=False)

    @property
    def rate(self) -> Node:
        """The hazard rate of a spontaneous transition, 0 outside its sources."""
        return ex.select(self.active, self.formula[0], ex.ZERO)

    @property
    def effects(self) -> list[Node]:
        """What is read as it fires."""
        return [value for _, value in self.resets] + ([self.probability] if self.probability else [])


@dataclass(frozen=True)
class Formulas:
    """`integrands` are the expressions whose integrals over time the engine accumulates."""

    parts: tuple[Part, ...]
    parameters: tuple[str, ...]
    variables: tuple[Quantity, ...]
    jumps: tuple[Jump, ...]
    events: tuple[tuple[str, Node], ...]
    integrands: tuple[tuple[str, Node], ...] = ()

    def labelled(self) -> Iterator[tuple[str, Node]]:
        """Every expression, with the name that messages give it."""
        yield from ((each.method, each.derivative) for each in self.variables if each.derivative)
        for jump in self.jumps:
            yield from ((jump.name, each) for each in (jump.active, *jump.formula, *jump.effects))
        yield from ((f"the event {name!r}", condition) for name, condition in self.events)
        yield from ((f"the observation {name!r}", value) for name, value in self.integrands)

    def __reduce__(self) -> tuple[Any, ...]:
        # With operands pickled first, pickle never recurses down a long chain.
        nodes = ex.walk(each for _, each in self.labelled())
        return _unpickled, (nodes, [getattr(self, each.name) for each in dataclasses.fields(self)])


def _unpickled(_: list[Node], fields: list[Any]) -> Formulas:
    return Formulas(*fields)
