"""Triggers: thresholds on variables that lead to failure indirectly, by starting a timer, a demand or a leak.

A route's distance does not show how near one is, or shows only the easiest of several. So each has its own bins and
its own accounts, as if it were a route: sweeps must reach it, or show that it is too rare to matter.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import RATE, WHEN, Formulas, Jump
from pycomp.estimators.ensemble.influences import written_by
from pycomp.estimators.ensemble.routes import VARIABLES, Side

Goal = tuple[str, Node, bool]
"""A name for messages, a condition, and the value that it must take."""

# A chance is steep if it grows by this factor over the second half of the way to where its jump is likely.
_STEEP = 30.0
# The changes of a variable at which that place is sought, and the most pairs of a chance and a variable to try.
_CHANGES, _MOST_PROBES = np.geomspace(1e-12, 1e12, 1000), 200
# In standard deviations, a value of damage that is beyond any probability of interest.
_FAR = 10.0


def thresholds(
    formulas: Formulas, behind: Collection[Node], direct: Collection[Node], initial: Mapping[Node, float]
) -> list[Goal]:
    """The comparisons of variables in the events and in what changes the leaves `behind`, but for `direct` ones."""
    goals: list[Goal] = []
    for name, test in formulas.events:
        goals += [(f"a threshold in {name}", *side) for side in _atoms(test, True) if side[0] in behind]
    for jump in _writers(formulas, behind):
        goals += [(jump.name, *side) for side in _atoms(jump.formula[0], True) if jump.kind == WHEN]
    covered = {node for _, node, _ in goals}
    roots = [(jump.name, [*jump.formula, *jump.effects]) for jump in _writers(formulas, behind)]
    roots += [
        (each.method, [each.derivative]) for each in formulas.variables if each.derivative and each.leaf in behind
    ]
    seen: set[Node] = set()
    for name, nodes in roots:
        fresh = [node for node in ex.walk(nodes, seen.__contains__) if node not in seen]
        seen.update(fresh)
        goals += [(name, node, not initial[node]) for node in fresh if node.boolean and node not in covered]
    return [goal for goal in goals if goal[1] not in direct and _has_margin(goal[1], initial)]


def steep_chances(
    formulas: Formulas, behind: Collection[Node], initial: Mapping[Node, float], horizon: float
) -> Iterator[Goal]:
    """For a rate or a demand that rises steeply with a variable, the value at which its jump becomes likely."""
    chances = [
        (jump.name, ex.mul(ex.number(horizon), jump.formula[0]) if jump.kind == RATE else jump.probability)
        for jump in _writers(formulas, behind)
    ]
    pairs = ((name, chance, leaf) for name, chance in chances if chance for leaf in _measured(chance))
    for (name, chance, leaf), sign in itertools.product(itertools.islice(pairs, _MOST_PROBES), (1, -1)):
        values = initial[leaf] + sign * np.array([_CHANGES, _CHANGES / 2])
        (found,) = ex.evaluate([chance], lambda each: values if each is leaf else initial[each])  # noqa: B023
        there, halfway = np.nan_to_num(found)
        place = int(np.argmax(there >= min(1.0, there.max()) / 2))
        if there[place] > _STEEP * max(halfway[place], 0.0):
            yield name, ex.at_most(*(ex.number(values[0, place]), leaf)[::sign]), True


def far_values(
    formulas: Formulas, behind: Collection[Node], initial: Mapping[Node, float], ends: Mapping[Node, np.ndarray]
) -> Iterator[Goal]:
    """For damage that has no threshold, a value far beyond its usual end, if anything is very different there.

    `ends` has the mean and the standard deviation of each such variable at the horizon.
    """
    roots = [each for jump in _writers(formulas, behind) for each in (*jump.formula, *jump.effects)]
    roots += [each.derivative for each in formulas.variables if each.derivative and each.leaf in behind]
    for leaf, (mean, deviation) in ends.items():
        sign, readers = 1 if mean >= initial[leaf] else -1, ex.readers([leaf], roots)
        pair = np.array([mean, mean + sign * _FAR * deviation])
        values = {**initial, leaf: pair}
        found = np.abs(ex.evaluate([root for root in roots if root in readers], values.__getitem__))
        if any(far > _STEEP * usual for usual, far in found):
            yield f"an unusual {leaf.value}", ex.at_most(*(ex.number(pair[1]), leaf)[::sign]), True


def _writers(formulas: Formulas, behind: Collection[Node]) -> list[Jump]:
    return [jump for jump in formulas.jumps if any(leaf in behind for leaf in written_by(formulas, jump))]


def _atoms(condition: Node, wanted: bool) -> Iterator[Side]:
    """The operands of any nest of `and`, `or` and `not`, each with the value that helps it to be `wanted`."""
    seen, waiting = set(), [(condition, wanted)]
    while waiting:
        if (side := waiting.pop()) not in seen:
            seen.add(side)
            if side[0].op in ("and", "or", "not"):
                waiting += [(each, side[1] != (side[0].op == "not")) for each in side[0].args]
            else:
                yield side


def _measured(number: Node) -> list[Node]:
    """The variables that a number reads, other than through a condition or a call."""
    return [
        node for node in ex.walk([number], lambda node: node.boolean or node.op == "external") if node.op in VARIABLES
    ]


def _has_margin(test: Node, initial: Mapping[Node, float]) -> bool:
    """Not a count of conditions, a rounded value, a flag or a bound that is met at the start: none can be neared."""
    if test.op not in ex.COMPARISONS or initial[test.args[0]] == initial[test.args[1]]:
        return False
    return any(node.op in VARIABLES for node in ex.walk(test.args, lambda node: node.boolean or node.op == "floor"))
