"""Expressions as a graph of shared, immutable nodes, simplified as they are built."""

import functools
import hashlib
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

# Functions of the C library, by the name they have there.
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot", "floor", "fabs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "pow": np.float_power,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
}
ARITHMETIC: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
COMPARISONS: dict[str, Any] = {"lt": np.less, "le": np.less_equal, "eq": np.equal}
# Comparisons that the compiler itself makes at an instant. No crossing of theirs is located.
CHECKS: dict[str, Any] = {"below": np.less, "unordered": lambda a, b: np.isnan(a) | np.isnan(b)}
LOGIC: dict[str, Any] = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
OPERATIONS: dict[str, Any] = {**FUNCTIONS, **ARITHMETIC, **COMPARISONS, **CHECKS, **LOGIC}
OPERATIONS |= {"neg": np.negative, "select": np.where}
_CONDITIONS = {*COMPARISONS, *CHECKS, *LOGIC, "truth"}

# Leaves. A "flow" is a variable with a derivative; a "slot" is a number that the engine keeps at a known place;
# a "draw" is a standard normal score, drawn as a transition fires.
LEAVES = ("parameter", "status", "variable", "flow", "time", "slot", "draw")
_UNSTEADY = frozenset(LEAVES[1:])


class Node:
    """Equal expressions are one object. `value` is a constant's number, a leaf's name or a `calls.Call`.

    A `continuous` node changes between jumps. A `crossing` turns continuous values into a discrete one, which changes
    at instants that the engine must locate. A `steady` node depends on parameters alone.
    """

    __slots__ = ("__weakref__", "args", "boolean", "constant", "continuous", "crossing", "op", "steady", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        flowing, steady = op in ("flow", "time"), op not in _UNSTEADY
        for arg in args:
            flowing, steady = flowing or arg.continuous, steady and arg.steady
        self.crossing: bool = flowing and (op in COMPARISONS or op == "floor" or (op == "external" and value.stepped))
        self.continuous: bool = flowing and not self.crossing
        self.steady: bool = steady
        self.constant: bool = op in ("number", "truth")
        self.boolean: bool = op in _CONDITIONS or (op == "select" and args[1].boolean and args[2].boolean)

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        return str(self.value) if not self.args else f"{self.op}({', '.join(map(repr, self.args))})"


class _Entry(weakref.ref[Node]):
    """A WeakValueDictionary of nodes would take a third of the time to compile a large plant."""

    __slots__ = ("key",)
    key: Any


_NODES: dict[Any, _Entry] = {}
_LOCK = threading.RLock()


def node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (op, args, value)
    if (entry := _NODES.get(key)) and (found := entry()):
        return found
    with _LOCK:
        entry = _NODES.get(key)
        found = entry() if entry else None
        if found is None:
            found = Node(op, args, value)
            entry = _NODES[key] = _Entry(found, _forget)
            entry.key = key
        return found


def _forget(entry: _Entry, nodes: dict[Any, _Entry] = _NODES, lock: Any = _LOCK) -> None:
    """The defaults outlast the module, when Python shuts down."""
    with lock:
        if nodes.get(entry.key) is entry:
            del nodes[entry.key]


def leaf(kind: str, name: Any) -> Node:
    return node(kind, (), name)


def number(value: float) -> Node:
    return node("number", (), math.nan if math.isnan(value) else float(value) + 0.0)


TRUE, FALSE = node("truth", (), True), node("truth", (), False)
ZERO, ONE, INFINITY = number(0), number(1), number(math.inf)
TIME = leaf("time", "time")


def apply(op: str, *args: Node) -> Node:
    """The node for an operation, with constants folded."""
    if op in _BUILDERS:
        return _BUILDERS[op](*args)
    return _folded(op, *args)


def _folded(op: str, *args: Node) -> Node:
    if not (args[0].constant and args[-1].constant and all(arg.constant for arg in args)):
        return node(op, args)
    return _constant(op, args)


@functools.lru_cache(maxsize=256)  # Like components fold the same numbers.
def _constant(op: str, args: tuple[Node, ...]) -> Node:
    with np.errstate(all="ignore"):
        value = OPERATIONS[op](*(float(arg.value) for arg in args))
    return (TRUE if value else FALSE) if op in _CONDITIONS else number(float(value))


def add(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else _folded("add", a, b)


def sub(a: Node, b: Node) -> Node:
    return a if b is ZERO else neg(b) if a is ZERO else _folded("sub", a, b)


def neg(a: Node) -> Node:
    return a.args[0] if a.op == "neg" else _folded("neg", a)


def mul(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    return b if a is ONE else a if b is ONE else _folded("mul", a, b)


def div(a: Node, b: Node) -> Node:
    if b.constant and abs(b.value) == 1:
        return a if b.value > 0 else neg(a)
    return _folded("div", a, b)


def power(a: Node, b: Node) -> Node:
    if b.constant and b.value in (0, 1, 2, 3):
        return (ONE, a, mul(a, a), mul(mul(a, a), a))[int(b.value)]
    return _folded("pow", a, b)


def less(a: Node, b: Node) -> Node:
    return _folded("lt", a, b)


def at_most(a: Node, b: Node) -> Node:
    return _folded("le", a, b)


def equal(a: Node, b: Node) -> Node:
    return _folded("eq", a, b)


def below(a: Node, b: Node) -> Node:
    return _folded("below", a, b)


def truth(a: Node) -> Node:
    """Whether a number is not zero."""
    if a.boolean:
        return a
    if a.op == "select":
        return select(a.args[0], truth(a.args[1]), truth(a.args[2]))
    return either(less(a, ZERO), less(ZERO, a)) if a.continuous else negate(equal(a, ZERO))


def negate(a: Node) -> Node:
    return FALSE if a is TRUE else TRUE if a is FALSE else a.args[0] if a.op == "not" else node("not", (a,))


def both(a: Node, b: Node) -> Node:
    if a is FALSE or b is FALSE or _opposite(a, b):
        return FALSE
    return b if a is TRUE or a is b else a if b is TRUE else node("and", (a, b))


def either(a: Node, b: Node) -> Node:
    if a is TRUE or b is TRUE or _opposite(a, b):
        return TRUE
    return b if a is FALSE or a is b else a if b is FALSE else node("or", (a, b))


def _opposite(a: Node, b: Node) -> bool:
    return (a.op == "not" and a.args[0] is b) or (b.op == "not" and b.args[0] is a)


def select(condition: Node, yes: Node, no: Node) -> Node:
    if condition.op == "not":
        condition, yes, no = condition.args[0], no, yes
    yes, no = (TRUE if yes is condition else yes), (FALSE if no is condition else no)
    if condition is TRUE or yes is no:
        return yes
    if condition is FALSE:
        return no
    if yes.boolean and no.boolean:
        if no.constant:
            return either(negate(condition), yes) if no.value else both(condition, yes)
        if yes.constant:
            return either(condition, no) if yes.value else both(negate(condition), no)
    return node("select", (condition, yes, no))


def minimum(a: Node, b: Node) -> Node:
    return select(less(b, a), b, a)


def maximum(a: Node, b: Node) -> Node:
    return select(less(a, b), b, a)


_BUILDERS: dict[str, Callable[..., Node]] = {
    **{"add": add, "sub": sub, "neg": neg, "mul": mul, "div": div, "pow": power},
    **{"and": both, "or": either, "not": negate, "select": select},
}


def combine(operation: Callable[[Node, Node], Node], nodes: Iterable[Node], empty: Node) -> Node:
    """A balanced tree, so that a change in one operand recomputes few nodes."""
    level = list(nodes)
    while len(level) > 1:
        level = [operation(*level[i : i + 2]) if i + 1 < len(level) else level[i] for i in range(0, len(level), 2)]
    return level[0] if level else empty


def total(nodes: Iterable[Node]) -> Node:
    return combine(add, nodes, ZERO)


def any_of(nodes: Iterable[Node]) -> Node:
    return combine(either, nodes, FALSE)


def all_of(nodes: Iterable[Node]) -> Node:
    return combine(both, nodes, TRUE)


def first_true(conditions: Sequence[Node], values: Sequence[Node], otherwise: Node) -> Node:
    for condition, value in zip(reversed(conditions), reversed(values), strict=True):
        otherwise = select(condition, value, otherwise)
    return otherwise


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Every node under `roots`, operands first. A node at which `stop` holds is listed, and not entered."""
    order: list[Node] = []
    seen: set[Node] = set()
    # Under each None lies a node whose operands are above it.
    stack: list[Any] = list(roots)[::-1]
    while stack:
        current = stack.pop()
        if current is None:
            order.append(stack.pop())
        elif current not in seen:
            seen.add(current)
            if (stop and stop(current)) or not (args := current.args):
                order.append(current)
            else:
                stack += (current, None, args[1], args[0]) if len(args) == 2 else (current, None, *args[::-1])
    return order


def leaves(roots: Iterable[Node]) -> list[Node]:
    return [each for each in walk(roots) if each.op in LEAVES]


def readers(read: Iterable[Node], roots: Iterable[Node]) -> set[Node]:
    """Those of `read`, and all under `roots` that depend on one."""
    found = set(read)
    for each in walk(roots):
        if not found.isdisjoint(each.args):
            found.add(each)
    return found


def rebuilt(original: Node, args: Sequence[Node]) -> Node:
    if not original.args:
        return original
    return node("external", tuple(args), original.value) if original.op == "external" else apply(original.op, *args)


def substitute(
    roots: Sequence[Node], replacements: dict[Node, Node], stop: Callable[[Node], bool] = lambda _: False
) -> list[Node]:
    done = dict(replacements)
    for each in walk(roots, lambda at: at in replacements or stop(at)):
        if each not in done:
            done[each] = each if stop(each) else rebuilt(each, [done[arg] for arg in each.args])
    return [done[root] for root in roots]


def digests(roots: Iterable[Node]) -> dict[Node, str]:
    """For each node, a digest that is the same in every process and version: saved results depend on it."""
    found: dict[Node, str] = {}
    for each in walk(roots):
        label = (each.op, each.value.label if each.op == "external" else each.value, *map(found.get, each.args))
        found[each] = hashlib.sha256(repr(label).encode()).hexdigest()
    return found


def evaluate(roots: Sequence[Node], value_of: Callable[[Node], Any]) -> list[Any]:
    """The roots' values in NumPy, given each leaf's as a number or an array."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for each in walk(roots):
            args = [values[arg] for arg in each.args]
            if each.constant:
                result = each.value
            elif each.op in LEAVES:
                result = value_of(each)
            elif each.op == "external":
                result = each.value.values_at(*args)
            else:
                result = OPERATIONS[each.op](*args)
            values[each] = np.asarray(result, dtype=float)
    return [values[root] for root in roots]
