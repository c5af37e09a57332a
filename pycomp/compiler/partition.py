"""Cuts a model into units, so that a jump only recomputes what is near it.

Variables that a derivative, a rate or a comparison ties together share a unit. Units exchange discrete values only.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import RATE, Formulas

# Up to this many components, recomputing everything is quicker than tracking what changed.
_SMALL_MODEL = 24
_PARTS_PER_UNIT = 4


class Partition:
    def __init__(self, formulas: Formulas, roots: Sequence[Node]) -> None:
        self._leader: dict[Node, Node] = {}
        self._flow_in: dict[Node, Node] = {}
        for node in ex.walk([*(each.leaf for each in formulas.variables), *roots]):
            flows = (
                [node]
                if node.op == "flow"
                else [self._flow_in[a] for a in node.args if a.continuous and a in self._flow_in]
            )
            if flows:
                self._flow_in[node] = self._join(flows)
        flowing = [each for each in formulas.variables if each.derivative]
        for each in flowing:
            if each.derivative and each.derivative.continuous and each.derivative in self._flow_in:
                self._join([each.leaf, self._flow_in[each.derivative]])
        leaders = dict.fromkeys(self._find(each.leaf) for each in flowing)
        self._unit_of_leader = {leader: unit for unit, leader in enumerate(leaders)}
        self.unit_of_part = self._place_parts(formulas)
        self.count = max([len(leaders), *(unit + 1 for unit in self.unit_of_part), 1])

    def unit_of(self, node: Node, otherwise: int) -> int:
        """The unit of the variables that a continuous expression or a crossing reads."""
        if node in self._flow_in and (node.continuous or node.crossing):
            return self._unit_of_leader[self._find(self._flow_in[node])]
        return otherwise

    def _place_parts(self, formulas: Formulas) -> list[int]:
        tied: dict[int, int] = {}
        rates = [(jump.part, jump.formula[0]) for jump in formulas.jumps if jump.kind == RATE]
        for part, node in [*((each.part, each.leaf) for each in formulas.variables), *rates]:
            if (unit := self.unit_of(node, -1)) >= 0:
                tied.setdefault(part, unit)
        free = [part for part in range(len(formulas.parts)) if part not in tied]
        for place, part in enumerate(free):
            small = len(formulas.parts) <= _SMALL_MODEL
            tied[part] = 0 if small else len(self._unit_of_leader) + place // _PARTS_PER_UNIT
        return [tied[part] for part in range(len(formulas.parts))]

    def _find(self, variable: Node) -> Node:
        while (leader := self._leader.get(variable, variable)) is not variable:
            self._leader[variable] = self._leader.get(leader, leader)
            variable = leader
        return variable

    def _join(self, variables: list[Node]) -> Node:
        leader = self._find(variables[0])
        for variable in variables[1:]:
            self._leader[self._find(variable)] = leader
        return leader


def homes(roots: Sequence[Node], fixed: Mapping[Node, int]) -> dict[Node, int]:
    """The unit that computes each discrete node, given those of leaves and crossings.

    A node goes with its least shared operand, so a widely read value does not draw its readers into one unit. A node
    that reads a leaf with no unit has no home: whoever needs it computes it.
    """
    order = ex.walk(roots)
    uses = Counter(itertools.chain.from_iterable(node.args for node in order))
    found = dict(fixed)
    for node in order:
        if node.args and not (node.steady or node.continuous or node in found):
            operands = [arg for arg in node.args if not arg.steady]
            if all(map(found.__contains__, operands)):
                found[node] = found[min(operands, key=uses.__getitem__)]
    return found
