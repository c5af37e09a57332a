"""Chooses what the ensemble keeps accounts of, from the formulas and from a few crude runs."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import WHEN, Formulas
from pycomp.estimators.ensemble.influences import causes_of, influences
from pycomp.estimators.ensemble.routes import Distances, Route, merged, sides
from pycomp.estimators.ensemble.triggers import Goal, far_values, steep_chances, thresholds
from pycomp.estimators.ensemble.usual_course import COMMON, CrudeRuns, UsualCourse, forecasts

# Every view takes a share of the effort from the others, so the features are few.
_MOST_VARIABLES, _MOST_TRIGGERS = 3, 3
# Kinds of trigger that are looked at in crude runs.
_MOST_CANDIDATES = 64


def routes_to(crude: CrudeRuns, goals: Sequence[Goal], initial: Mapping[Node, float], most: int) -> list[Route]:
    if not goals:
        return []
    formulas, nodes = crude.simulator.formulas, ex.walk(node for _, node, _ in goals)
    known = {**initial, **dict(zip(nodes, map(float, ex.evaluate(nodes, initial.__getitem__)), strict=True))}
    distances = Distances(formulas, known, {})
    routes = distances.routes(goals, most)
    if lapsing := forecasts(crude, distances.held):
        routes = Distances(formulas, known, lapsing).routes(goals, most)
    return [_between_steps(formulas, route, distances) for route in routes]


def _between_steps(formulas: Formulas, route: Route, distances: Distances) -> Route:
    """A count of worn-out parts shows nothing while the next one wears. So that wear is a part of the count's step."""
    initial, shown = {ex.TIME: 0.0, **distances.initial}, set(ex.leaves([route.distance]))
    if not (counts := {leaf for leaf in shown if leaf.op == "variable"}):
        return route
    behind = set(influences(list(counts), causes_of(formulas)))
    renewed = {leaf for jump in formulas.jumps for leaf, value in jump.resets if leaf not in ex.leaves([value])}
    goals = (goal for goal in thresholds(formulas, behind, (), initial) if (renewed - shown) & {*ex.leaves(goal[1:2])})
    if not (wear := distances.routes(goals, 1)):
        return route
    resets = (jump.resets for jump in formulas.jumps if any(leaf in counts for leaf, _ in jump.resets))
    changes = ({leaf: initial[value] for leaf, value in each} for each in resets)
    steps = (1 - float(ex.evaluate([route.distance], (initial | each).__getitem__)[0]) for each in changes)
    step = min((each for each in steps if each > 0), default=0.0)
    finer = ex.div(ex.add(route.distance, ex.mul(ex.number(step), wear[0].distance)), ex.number(1 + step))
    return route._replace(distance=ex.select(ex.below(ex.ZERO, route.distance), finer, ex.ZERO))


def rare_triggers(
    crude: CrudeRuns, conditions: Sequence[Node], causes: Mapping[Node, list[Node]], initial: Mapping[Node, float]
) -> list[Route]:
    """Those behind `conditions` that crude runs seldom reach."""
    formulas, behind = crude.simulator.formulas, set(influences(conditions, causes))
    direct = {node for each in conditions for op in ("and", "or") for node, _ in sides(each, op=op)}
    goals = thresholds(formulas, behind, direct, initial)
    goals += steep_chances(formulas, behind, initial, crude.simulator.process.horizon)
    first = routes_to(crude, goals, initial, _MOST_CANDIDATES)
    # Like parts that wear one after another show their progress only together.
    found = [*first, *routes_to(crude, list(_all_of(first, goals)), initial, _MOST_CANDIDATES)]
    variables = hidden_variables(formulas, conditions, causes)
    usual = UsualCourse(crude, [*(each.distance for each in found), *variables])
    fired = (crude.counts[0, _fired_by(formulas, each)].sum() / max(1, crude.runs) for each in found)
    rare = [place for place, share in enumerate(fired) if max(share, usual.reached[place]) < COMMON]
    rare = [place for place in rare if place < len(first) or usual.drifts[place]]
    shown = ex.leaves(found[place].distance for place in rare if usual.adds_up[place])
    adding = [(place, leaf) for place, leaf in enumerate(variables, len(found)) if usual.drifts[place]]
    ends = {leaf: usual.courses[place, -1] for place, leaf in adding if leaf not in shown}
    far = routes_to(crude, list(far_values(formulas, behind, initial, ends)), initial, _MOST_CANDIDATES)
    return merged([*far, *(found[place] for place in rare)], _MOST_TRIGGERS)


def _all_of(routes: Sequence[Route], goals: Sequence[Goal]) -> Iterator[Goal]:
    tests = {node: node if wanted else ex.negate(node) for _, node, wanted in goals}
    for route in routes:
        if len(own := dict.fromkeys(route.conditions)) > 1:
            yield route.name, ex.all_of(map(tests.__getitem__, own)), True


def _fired_by(formulas: Formulas, trigger: Route) -> list[int]:
    """The transitions that prove it to be reached. One that turns the variable back leaves no other sign."""
    own = {(node, True) for node in trigger.conditions}
    jumps = enumerate(formulas.jumps)
    return [k for k, jump in jumps if jump.kind == WHEN and not own.isdisjoint(sides(jump.formula[0], op="and"))]


def hidden_variables(formulas: Formulas, conditions: Sequence[Node], causes: Mapping[Node, list[Node]]) -> list[Node]:
    """The variables nearest to failure, but for those that a route's distance shows alone."""
    declared = {each.leaf for each in formulas.variables}
    read = [declared.intersection(ex.leaves([each])) for each in conditions]
    wanted = declared.difference(*(each for each in read if len(each) == 1))
    found = (node for node in influences(conditions, causes) if node in wanted)
    return list(itertools.islice(found, min(_MOST_VARIABLES, len(wanted))))
