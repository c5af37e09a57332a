"""Compiles formulas to the functions that the engine calls.

Each unit has five. `logic` says what fires at an instant. `plan` describes the flow that follows. `slopes`, `gauges`
and `rates` are evaluated along that flow, and load every discrete value from where the first two left it. What
depends on parameters alone is computed once, by `setup`.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from pycomp.compiler import expression as ex
from pycomp.compiler.affinity import is_discrete
from pycomp.compiler.emit import Code
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import AFTER, Formulas
from pycomp.compiler.layout import Layout, bias_factor
from pycomp.compiler.partition import homes
from pycomp.compiler.planning import Fields, Plan, boundaries_of
from pycomp.compiler.reports import Gauge, Motion, Outlook
from pycomp.compiler.units import UnitFormulas, divide
from pycomp.native.structs import Struct

Stores = list[tuple[int, Node]]


@dataclass
class CompiledUnit:
    """Where its reports start, and its functions' names.

    `logic` writes a value that other units read to an export's slot. The engine copies it to the next slot, where
    they read it, once it has brought them up to date.
    """

    formulas: UnitFormulas
    outlook: int
    motions: int
    gauges: int
    gauge_count: int
    choices: int
    exports: list[int] = field(default_factory=list)
    stores: dict[str, Stores] = field(default_factory=dict)
    functions: dict[str, str | None] = field(default_factory=dict)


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
        self.code = Code()
        self._setup: Stores = []
        self._steady: dict[Node, int] = {}
        self._published: dict[Node, int] = {}
        self.units = [self._lay_out(unit) for unit in divided]
        self._share_values()
        for index in range(len(self.units)):
            self._emit_unit(index)
        self.effects = [self._snapshot(jump.effects) for jump in formulas.jumps]
        self.laws = [self._snapshot(jump.formula) for jump in formulas.jumps if jump.kind == AFTER]
        self.observation = self._snapshot([value for _, value in formulas.integrands])
        self.setup = self.code.function(self._setup, self.layout.slots.get)
        self.code.finish()

    def _lay_out(self, unit: UnitFormulas) -> CompiledUnit:
        layout = self.layout
        boundaries = [each for crossing, matters in unit.crossings.items() for each in boundaries_of(crossing, matters)]
        rates = [(bias_factor(index), rate) for index, rate in unit.rates.items()]
        plan = Plan(unit.derivatives, boundaries, rates, list(unit.integrands.values()))
        compiled = CompiledUnit(
            unit,
            outlook=layout.reserve(len(Outlook.fields)),
            motions=layout.reserve(len(Motion.fields) * len(plan.motions)),
            gauges=layout.reserve(len(Gauge.fields) * len(plan.gauges)),
            gauge_count=len(plan.gauges),
            choices=layout.reserve(len(unit.choices)),
        )
        outlook = functools.partial(_stores, Outlook, compiled.outlook)
        motions = functools.partial(_stores, Motion, compiled.motions, list(plan.motions.values()))
        gauges = functools.partial(_stores, Gauge, compiled.gauges, plan.gauges)
        each_rate = [(layout.rates + index, rate) for index, rate in unit.rates.items()]
        each_rate += [(layout.integrands + index, value) for index, value in unit.integrands.items()]
        verdict = {"enabled": ex.any_of(unit.guards), "undefined": ex.any_of(unit.undefined)}
        along = {
            "slopes": [] if plan.outlook["flow_exact"] is ex.TRUE else motions("slope"),
            "gauges": gauges("margin", "scale"),
            "rates": each_rate + outlook([plan.outlook], "hazard", "nominal", "lowest"),
        }
        compiled.stores = {
            "logic": list(enumerate(unit.choices, compiled.choices)) + outlook([verdict]),
            "plan": outlook([plan.outlook]) + motions() + each_rate + gauges("scanned", "flips_at_zero"),
            **{name: [(slot, node) for slot, node in stores if node.continuous] for name, stores in along.items()},
        }
        return compiled

    def _share_values(self) -> None:
        """Find the values that cross from one unit to another, and who must be woken when a slot changes."""
        events = self.formulas.events
        failure = ex.first_true([test for _, test in events], [ex.number(n + 1) for n in range(len(events))], ex.ZERO)
        fixed = {n: i for i, unit in enumerate(self.units) for n in (*unit.formulas.leaves, *unit.formulas.crossings)}
        roots = [[node for stores in unit.stores.values() for _, node in stores] for unit in self.units]
        self._home = homes([failure, *(node for nodes in roots for node in nodes)], fixed)
        judge = self._home.get(failure, 0)
        self.units[judge].stores["logic"].append((self.layout.failure, failure))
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
                    slot = self.layout.reserve(2)
                    self._published[node] = slot + 1
                    self.units[home].exports.append(slot)
                    self.units[home].stores["logic"].append((slot, node))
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

    def _emit_unit(self, index: int) -> None:
        unit, kept = self.units[index], dict[Node, int]()
        variables = list(unit.formulas.derivatives)
        clock = self.layout.first_flow[index] + len(variables) - 1

        def shared(node: Node) -> int | None:
            if node is ex.TIME:
                return clock
            if node.args and self._home.get(node, index) != index:
                return self._published[node]
            return self._locate(node)

        def keep(nodes: Iterable[Node], stage: str) -> None:
            for node in nodes:
                if node not in kept and not node.constant and shared(node) is None:
                    kept[node] = self.layout.reserve(1)
                    unit.stores[stage].append((kept[node], node))

        def roots(*stages: str) -> list[Node]:
            return [node for stage in stages for _, node in unit.stores[stage]]

        def leave_for_later(nodes: Iterable[Node], stage: str, ready: set[Node]) -> list[Node]:
            reached = ex.walk(nodes, lambda node: node in ready or shared(node) is not None)
            keep((node for node in reached if node in ready), stage)
            return reached

        along = ("slopes", "gauges", "rates")
        frozen = [node for node in ex.walk(roots(*along), is_discrete) if is_discrete(node)]
        needed = ex.walk([*roots("plan"), *frozen], lambda node: shared(node) is not None)
        keep((node for node in needed if node.crossing), "logic")
        known = {node for node in ex.walk(roots("logic"), lambda node: shared(node) is not None) if is_discrete(node)}
        leave_for_later([*roots("plan"), *frozen], "logic", known)
        from_logic = dict(kept)
        keep(frozen, "plan")
        for stage, ready in (("logic", {}), ("plan", from_logic), *((name, kept) for name in along)):
            stores = self._unsteady(unit.stores[stage])
            unit.functions[stage] = self.code.function(stores, lambda n, ready=ready: ready.get(n, shared(n)))  # type: ignore[misc]
        unit.stores = {}

    def _snapshot(self, nodes: Sequence[Node]) -> Snapshot:
        first = self.layout.reserve(len(nodes))
        function = self.code.function(self._unsteady(list(enumerate(nodes, first))), self._locate)
        return Snapshot(function, first, self.units_read_by(nodes))

    def units_read_by(self, nodes: Iterable[Node]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.unit_of_flow[each] for each in ex.leaves(nodes) if each.op == "flow"))

    def _unsteady(self, stores: Stores) -> Stores:
        self._setup += [(slot, node) for slot, node in stores if node.steady]
        return [(slot, node) for slot, node in stores if not node.steady]

    def _locate(self, node: Node) -> int | None:
        if node.steady and node.args:
            if node not in self._steady:
                self._steady[node] = self.layout.reserve(1)
                self._setup.append((self._steady[node], node))
            return self._steady[node]
        return self.layout.slots.get(node)


def _stores(struct: type[Struct], first: int, rows: Sequence[Fields], *names: str) -> Stores:
    return [
        (first + row * len(struct.fields) + struct.fields.index(name), fields[name])
        for row, fields in enumerate(rows)
        for name in names or fields
    ]


@functools.lru_cache(maxsize=32)
def compiled(formulas: Formulas) -> Program:
    return Program(formulas)


class StateFunction:
    """Expressions of the state and the parameters, compiled for a program: `execute(address, values, out)`."""

    def __init__(self, program: Program, nodes: Sequence[Node]) -> None:
        self._code = Code()
        name = self._code.function(list(enumerate(nodes)), program.layout.slots.get)
        self._code.finish()
        self.address = self._code.address(name)
