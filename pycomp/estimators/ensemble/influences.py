"""What a condition depends on, through the equations and the transitions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import Formulas, Jump


def causes_of(formulas: Formulas) -> dict[Node, list[Node]]:
    """For each status and variable, the expressions that decide how it changes."""
    causes: dict[Node, list[Node]] = defaultdict(list)
    for each in formulas.variables:
        causes[each.leaf] += [each.derivative] if each.derivative else []
    for jump in formulas.jumps:
        for leaf in written_by(formulas, jump):
            causes[leaf] += [jump.active, *jump.formula, *jump.effects]
    return causes


def written_by(formulas: Formulas, jump: Jump) -> list[Node]:
    return [formulas.parts[jump.part].status, *(leaf for leaf, _ in jump.resets)]


def influences(conditions: Sequence[Node], causes: Mapping[Node, list[Node]]) -> Iterator[Node]:
    """All that the conditions depend on, the nearest first."""
    seen: set[Node] = set()
    while conditions:
        reached = [node for node in ex.walk(conditions, seen.__contains__) if node not in seen]
        seen.update(reached)
        yield from reached
        conditions = [cause for node in reached for cause in causes.get(node, ())]
