"""The ways in which a model can fail, each with an expression for how far a state is from it.

A distance only sorts particles into bins, so a rough one costs variance and never bias.
"""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import WHEN, Formulas, Jump

# What a change counts for if it needs no chance, such as a date's coming. A random one counts for 1.
_CERTAIN = 0.25
# Deeper conditions count as one change, which also keeps the recursion within Python's limit.
_DEEPEST = 80
VARIABLES = ("variable", "flow")
_COMMUTATIVE = ("add", "mul", "and", "or")


Side = tuple[Node, bool]
"""A condition, and the value that it must take."""


class Route(NamedTuple):
    """Conditions of one shape. `distance` is that of the nearest: 1 at the start, and 0 when one holds."""

    name: str
    distance: Node
    conditions: tuple[Node, ...]


class Distance(NamedTuple):
    node: Node
    initial: float


def sides(condition: Node, wanted: bool = True, op: str = "or") -> list[Side]:
    """The operands of a nest of `op`, through negations, each with the value that it must take."""
    found, seen, waiting = [], set(), [(condition, wanted)]
    while waiting:
        if (item := waiting.pop()) in seen:
            continue
        seen.add(item)
        node, wanted = item
        if node.op == "not":
            waiting.append((node.args[0], not wanted))
        elif node.op in ("and", "or") and (node.op == op) == wanted:
            waiting += [(each, wanted) for each in reversed(node.args)]
        else:
            found.append(item)
    return found


def merged(routes: Sequence[Route], most: int) -> list[Route]:
    """At most `most` routes, of which each stands for some neighbours."""
    groups: dict[int, list[Route]] = defaultdict(list)
    for place, route in enumerate(routes):
        groups[place * most // len(routes)].append(route)
    return [
        Route(
            ", ".join(dict.fromkeys(each.name for each in group)),
            _least([each.distance for each in group]),
            tuple(condition for each in group for condition in each.conditions),
        )
        for group in groups.values()
    ]


class Distances:
    """`initial` gives the value of every node of the formulas in the settled initial state.

    `held` collects the comparisons that are as wanted at the start, each with its margin, which is then negative.
    `forecasts` has the distances of those that usually lapse.
    """

    def __init__(self, formulas: Formulas, initial: Mapping[Node, float], forecasts: Mapping[Side, Distance]) -> None:
        self.initial, self.held = initial, dict[Side, Node]()
        self._known = dict(forecasts)
        self._jumps: dict[Node, list[Jump]] = defaultdict(list)
        for jump in formulas.jumps:
            self._jumps[formulas.parts[jump.part].status].append(jump)
        self._reads: dict[Node, frozenset[str]] = {}
        self._shapes: dict[Node, int] = {}
        numbers: dict[object, int] = {}
        for node in initial:
            own = frozenset([node.op] if node.op in ex.LEAVES else ())
            self._reads[node] = own.union(*map(self._reads.__getitem__, node.args))
            name = str(node.value).rpartition(".")[2] if node.op in VARIABLES else node.op
            operands = (sorted if node.op in _COMMUTATIVE else list)(map(self._shapes.__getitem__, node.args))
            shape = initial[node] if node.steady else (name, *operands)
            self._shapes[node] = numbers.setdefault(shape, len(numbers))

    def routes(self, goals: Iterable[tuple[str, Node, bool]], most: int, least: float = 0.0) -> list[Route]:
        """Group the named conditions, each with its wanted value, that are more than `least` changes away."""
        alike: dict[tuple[int, bool], list[tuple[str, Node, Distance]]] = defaultdict(list)
        for name, node, wanted in goals:
            if (distance := self._of(node, wanted, 0)).initial > least:
                alike[self._shapes[node], wanted].append((name, node, distance))
        groups = sorted(alike.values(), key=lambda group: group[0][2].initial)
        routes = [
            Route(
                ", ".join(dict.fromkeys(name for name, _, _ in group)),
                _least([ex.div(each.node, ex.number(each.initial)) for _, _, each in group]),
                tuple(node for _, node, _ in group),
            )
            for group in groups
        ]
        return merged(routes, most)

    def _of(self, node: Node, wanted: bool, depth: int) -> Distance:
        if (node, wanted) not in self._known:
            # This stands if the search comes back to the node, or has nothing better.
            self._known[node, wanted] = self._unless_met(node, wanted, Distance(ex.ONE, 1.0))
            if depth < _DEEPEST and (found := self._search(node, wanted, depth + 1)):
                self._known[node, wanted] = found
        return self._known[node, wanted]

    def _search(self, node: Node, wanted: bool, depth: int) -> Distance | None:
        if node.op == "not":
            return self._of(node.args[0], not wanted, depth)
        if node.op in ("and", "or"):
            every = (node.op == "and") == wanted
            parts = [self._of(*side, depth) for side in sides(node, wanted, "and" if every else "or")]
            return _sum(parts) if every else _nearest(parts)
        if not self._reads[node] & {"status", *VARIABLES}:
            found: Distance | None = Distance(ex.number(_CERTAIN), _CERTAIN)
        elif node.op == "eq" and node.args[0].op == "status" and node.args[1].constant:
            found = self._to_status(node.args[0], int(node.args[1].value), wanted, depth)
        elif node.op in ex.COMPARISONS:
            found = self._to_count(node, wanted, depth) or self._to_threshold(node)
            if node.op != "eq" and bool(self.initial[node]) == wanted and self._reads[node] & set(VARIABLES):
                self.held[node, wanted] = ex.sub(*node.args[:: 1 if wanted else -1])
        else:
            found = None
        return found and self._unless_met(node, wanted, found)

    def _unless_met(self, node: Node, wanted: bool, distance: Distance) -> Distance:
        holds = ex.truth(node) if wanted else ex.negate(ex.truth(node))
        met = bool(self.initial[node]) == wanted
        return Distance(ex.select(holds, ex.ZERO, distance.node), 0.0 if met else distance.initial)

    def _to_status(self, status: Node, index: int, enter: bool, depth: int) -> Distance | None:
        """A status that changes only by logic, as a gate's does, is as far as the condition for that."""
        if enter:
            jumps = [jump for jump in self._jumps[status] if index in (jump.target, jump.fails_to)]
        else:
            jumps = [jump for jump in self._jumps[status] if index in jump.sources and jump.target not in (index, -1)]
        if not jumps or any(jump.kind != WHEN or jump.probability for jump in jumps):
            return None
        nearest = _nearest([self._to_firing(jump, depth) for jump in jumps])
        return _sum([nearest, Distance(ex.number(_CERTAIN), _CERTAIN)])

    def _to_firing(self, jump: Jump, depth: int) -> Distance:
        """If a variable must first take the part to the jump's source, its value counts for that stage until then."""
        test = self._of(jump.formula[0], True, depth)
        if self.initial[jump.active] or not self._reads[jump.formula[0]] & set(VARIABLES):
            return test
        source = self._of(jump.active, True, depth)
        if not any(leaf.op in VARIABLES for leaf in {*ex.leaves([source.node])} & {*ex.leaves([test.node])}):
            return test
        before = ex.add(source.node, ex.number(test.initial))
        return Distance(ex.select(jump.active, test.node, before), source.initial + test.initial)

    def _to_count(self, node: Node, wanted: bool, depth: int) -> Distance | None:
        """A vote is as far as its nearest member, and a whole member further for each other one that it lacks."""
        terms = [*self._terms(node.args[0], 1.0), *self._terms(node.args[1], -1.0)]
        if node.op == "eq" or not terms or not all(size for _, size in terms):
            return None
        members = [self._of(member, (size < 0) == wanted, depth) for member, size in terms]
        whole = max(1.0, *(each.initial for each in members))
        unit = statistics.median(abs(size) for _, size in terms)
        # On the threshold, a strict comparison lacks one more member to hold, and a loose one to fail.
        slack = 1e-9 if (node.op == "lt") == wanted else -1e-9
        gap = ex.div(ex.apply("fabs", ex.sub(*node.args)), ex.number(unit))
        others = ex.mul(ex.apply("floor", ex.add(gap, ex.number(slack))), ex.number(whole))
        lacking = (abs(self.initial[node.args[0]] - self.initial[node.args[1]]) / unit + slack) // 1
        waiting = [
            Distance(ex.select(ex.below(ex.ZERO, each.node), each.node, ex.number(whole)), each.initial or whole)
            for each in (members if whole > 1 or self._reads[node] & set(VARIABLES) else [Distance(ex.ONE, 1.0)])
        ]
        return _sum([Distance(others, lacking * whole), _nearest(waiting)])

    def _terms(self, total: Node, sign: float) -> Iterator[tuple[Node, float]]:
        """The conditions in a sum, each with what it adds; and with 0, what is neither that nor given by the time."""
        waiting = [(total, sign)]
        while waiting:
            node, factor = waiting.pop()
            if not self._reads[node] & {"status", *VARIABLES}:
                continue
            if node.boolean:
                yield node, factor
            elif node.op in ("add", "sub"):
                waiting += [(node.args[0], factor), (node.args[1], factor if node.op == "add" else -factor)]
            elif node.op == "select" and node.args[1].steady and node.args[2].steady:
                yield node.args[0], factor * (self.initial[node.args[1]] - self.initial[node.args[2]])
            else:
                yield node, 0.0

    def _to_threshold(self, node: Node) -> Distance | None:
        """The margin, as a share of the one at the start."""
        first = abs(self.initial[node.args[0]] - self.initial[node.args[1]])
        if not 0 < first < float("inf"):
            return None
        share = ex.div(ex.apply("fabs", ex.sub(*node.args)), ex.number(first))
        # Above 0 on a strict threshold, which is not yet passed there.
        return Distance(ex.add(share, ex.number(1e-12)), 1.0 + 1e-12)


def _least(nodes: Sequence[Node]) -> Node:
    return ex.combine(lambda a, b: ex.select(ex.below(a, b), a, b), nodes, ex.ONE)


def _nearest(parts: Sequence[Distance]) -> Distance:
    return Distance(_least([each.node for each in parts]), min(each.initial for each in parts))


def _sum(parts: Sequence[Distance]) -> Distance:
    return Distance(ex.total(each.node for each in parts), sum(each.initial for each in parts))
