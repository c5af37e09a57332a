"""Compiles formulas to the functions that the engine calls. `setups` compute what depends on parameters alone."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pycomp.compiler import expression as ex
from pycomp.compiler.emit import Code
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import AFTER, Formulas, cumulative_resets
from pycomp.compiler.layout import Layout, due_flag
from pycomp.compiler.partition import homes
from pycomp.compiler.stages import CompiledUnit, Stores
from pycomp.compiler.units import divide
from pycomp.native.collector import collector_paused


@dataclass(frozen=True)
class Snapshot:
    """A function of the state at an instant. It writes from slot `first` on, and reads the variables of `units`."""

    function: str | None
    first: int
    units: tuple[int, ...]


class Program:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas = formulas
        divided = divide(formulas)
        self.layout = Layout(formulas, [list(unit.derivatives) for unit in divided])
        self.unit_of_flow = {
            x: index for index, unit in enumerate(divided) for x in unit.derivatives if x is not ex.TIME
        }
        self.readers: dict[int, dict[int, None]] = defaultdict(dict)
        self.code = Code(self.layout.memories)
        self.setups: list[str] = []
        self._setup: Stores = []
        self._steady: dict[Node, int] = {}
        self._published: dict[Node, int] = {}
        self.units = [CompiledUnit(unit, self.layout) for unit in divided]
        self._share_values()
        radices = {part.status: len(part.statuses) for part in formulas.parts}
        radices |= dict.fromkeys([*map(due_flag, self.layout.timed), *(j.latch for j in formulas.jumps if j.latch)], 2)
        for index, unit in enumerate(self.units):
            unit.emit(self.code, self.layout, functools.cache(functools.partial(self._outside, index)), radices.get)
            self._finish_setup()
        self.cumulative = cumulative_resets(formulas.jumps)
        self.effects = [self._snapshot([*j.effects, *self.cumulative.get(j, ())]) for j in formulas.jumps]
        self.laws = [self._snapshot([*j.formula, j.age or ex.ZERO]) for j in formulas.jumps if j.kind == AFTER]
        self.observation = self._snapshot([value for _, value in formulas.integrands])
        self._finish_setup()
        self.code.finish()

    def _finish_setup(self) -> None:
        """A function for each unit, so that like ones share its code."""
        if function := self.code.function(self._setup, self.layout.slots.get):
            self.setups.append(function)
        self._setup = []

    def _share_values(self) -> None:
        """Find the values that cross from one unit to another, and who must be woken when a slot changes."""
        events = self.formulas.events
        failure = ex.first_true([test for _, test in events], [ex.number(n + 1) for n in range(len(events))], ex.ZERO)
        fixed = {n: i for i, unit in enumerate(self.units) for n in (*unit.formulas.leaves, *unit.formulas.crossings)}
        roots = [unit.roots() for unit in self.units]
        self._home = homes([failure, *(node for nodes in roots for node in nodes)], fixed)
        judge = self._home.get(failure, 0)
        self.units[judge].export(failure, self.layout.failure)
        waiting = [(judge, failure), *((index, node) for index, nodes in enumerate(roots) for node in nodes)]
        waiting += [(index, variable) for variable, index in self.unit_of_flow.items()]
        waiting += self._rate_inputs()
        seen: set[tuple[int, Node]] = set()
        while waiting:
            index, node = item = waiting.pop()
            if item in seen or node.steady:
                continue
            seen.add(item)
            home = self._home.get(node, index)
            if not node.args:
                self.readers[self.layout.slots[node]][index] = None
            elif home == index:
                waiting += [(index, arg) for arg in node.args]
            else:
                if node not in self._published:
                    self._published[node] = self.layout.reserve(1)
                    self.units[home].export(node, self._published[node])
                    waiting.append((home, node))
                self.readers[self._published[node]][index] = None

    def _rate_inputs(self) -> Iterator[tuple[int, Node]]:
        """Wake a unit even for a change that its present parameters hide, since runs are reweighted to others."""
        enclosing: set[Node] = set()
        for node in ex.walk(rate for unit in self.units for rate in unit.formulas.rates.values()):
            if not node.crossing and (node.continuous or node.op == "parameter" or enclosing.intersection(node.args)):
                enclosing.add(node)
        for index, unit in enumerate(self.units):
            reached = ex.walk(unit.formulas.rates.values(), lambda node: node not in enclosing)
            yield from ((index, node) for node in reached if node not in enclosing)

    def _outside(self, index: int, node: Node) -> int | None:
        """The slot of a value that a unit reads and does not compute."""
        if node is ex.TIME:
            return self.layout.first_flow[index] + len(self.units[index].formulas.derivatives) - 1
        if node.args and self._home.get(node, index) != index:
            return self._published[node]
        return self._locate(node)

    def _snapshot(self, nodes: Sequence[Node]) -> Snapshot:
        first = self.layout.reserve(len(nodes))
        stores = list(enumerate(nodes, first))
        self._setup += [each for each in stores if each[1].steady]
        function = self.code.function([each for each in stores if not each[1].steady], self._locate)
        return Snapshot(function, first, self.units_read_by(nodes))

    def units_read_by(self, nodes: Iterable[Node]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.unit_of_flow[each] for each in ex.leaves(nodes) if each.op == "flow"))

    def _locate(self, node: Node) -> int | None:
        if node.steady and node.args:
            if node not in self._steady:
                self._steady[node] = self.layout.reserve(1)
                self._setup.append((self._steady[node], node))
            return self._steady[node]
        return self.layout.slots.get(node)


@functools.lru_cache(maxsize=32)
@collector_paused()
def compiled(formulas: Formulas) -> Program:
    return Program(formulas)


class StateFunction:
    """Expressions of the state and the parameters, compiled for a program: `execute(address, values, out)`."""

    def __init__(self, program: Program, nodes: Sequence[Node]) -> None:
        self._code = Code(program.layout.memories)
        name = self._code.function([(~index, node) for index, node in enumerate(nodes)], program.layout.slots.get)
        self._code.finish()
        self.address = self._code.address(name)
