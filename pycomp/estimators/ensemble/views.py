"""What the ensemble reads from a model: the kinds of jump to branch on, and the views that sort particles into bins.

A particle has *labels*: whole numbers for its mode, its time and each *feature*, a number that bears on failure. A
*view* picks three labels, and its bins are their combinations.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import RATE, WHEN, Formulas
from pycomp.engine.simulator import Simulator
from pycomp.engine.workspace import status_offsets
from pycomp.errors import SimulationError
from pycomp.estimators.ensemble.influences import causes_of, influences, written_by
from pycomp.estimators.ensemble.roles import numbered, roles_of
from pycomp.estimators.ensemble.route_search import hidden_variables, rare_triggers, routes_to
from pycomp.estimators.ensemble.routes import Distances, Route, sides
from pycomp.estimators.ensemble.starts import InitialDraws
from pycomp.estimators.ensemble.sweep_data import AGE, FEATURES, MODE, NONE, RARITY, STRUCTURE, TIME
from pycomp.estimators.ensemble.usual_course import COMMON, CrudeRuns, UsualCourse
from pycomp.parallel.workers import interruptibly

# Every view takes a share of the effort from the others, so the features are few.
_MOST_ROUTES, _MOST_SWITCHES = 6, 2
# Of the scores of initial values, those for comparisons and those for chances. Each costs as much as a small sweep.
_MOST_SCORES = 3
# Comparisons along the flow that are told apart as modes.
_MOST_PHASES = 12
# Crude runs must also make a common transition this many times in all.
_SEEN = 5
# With fewer transitions in a run than this, forcing each costs no more than running free.
_LONG_RUN = 30
# Each date adds a dozen steps to a run, and a series about this many.
_MOST_DATES, _STEPS_THROUGH_SERIES = 6, 100


@dataclass(frozen=True)
class Views:
    """Those of one stratum: the failures by the routes that it has `owned`. Its steps are `free`, or force
    all but the `unforced` transitions.

    The first `failing_count` routes end in failure, and the others at triggers. `features` are the distances of the
    routes, those of the switches, the deviations, and then the phases.

    `labels` has a row for each view, and `credited` the route whose failures it learns from, or -1 for any.
    `transitions` lists the rates and then the timers, and `order` their places by kind, which `kind_ends` divide.
    """

    simulator: Simulator
    event: int | None
    routes: tuple[Route, ...]
    failing_count: int
    features: tuple[Node, ...]
    switch_count: int
    courses: np.ndarray
    owned: np.ndarray
    free: bool
    unforced: np.ndarray
    labels: np.ndarray
    credited: np.ndarray
    mode_keys: np.ndarray
    failed: np.ndarray
    interruptible: np.ndarray
    rates: tuple[Node, ...]
    transitions: np.ndarray
    order: np.ndarray
    kind_ends: np.ndarray
    dates: np.ndarray
    stride: int
    initial_draws: InitialDraws | None


def strata(simulator: Simulator, event: int | None, key: np.uint64) -> list[Views]:
    """Damage that adds up over many common events gains nothing from forcing them, and is far cheaper left to run.
    So the routes of that kind are one stratum, and the others another."""
    formulas = simulator.formulas
    values, initial = _initial_values(simulator)
    events = formulas.events if event is None else formulas.events[event : event + 1]
    goals = [(name, *side) for name, test in events for side in sides(test)]
    distances, causes, crude = Distances(formulas, initial, {}), causes_of(formulas), CrudeRuns(simulator, key)
    routes = routes_to(crude, goals, initial, _MOST_ROUTES) or [Route(events[0][0], ex.ONE, ())]
    conditions = [each for route in routes for each in route.conditions]
    # A switch that one change flips is already seen in the mode.
    flips = (("", each, not initial[each]) for each in _switches(formulas, conditions))
    switches = distances.routes(flips, _MOST_SWITCHES, least=1.5)
    variables, failing = hidden_variables(formulas, conditions, causes), len(routes)
    routes += rare_triggers(crude, conditions, causes, initial)
    watched = [*(route.distance for route in routes), *variables]
    usual = UsualCourse(crude, watched)
    adding = [place for place in range(len(routes)) if usual.adds_up[place]]
    deviations = [*adding, *range(len(routes), len(watched))]
    label_of = dict(zip(deviations, itertools.count(FEATURES + len(routes) + len(switches))))
    phases = [node for node in initial if node.crossing and node.boolean][:_MOST_PHASES]

    roles, jumps = roles_of(simulator.process), formulas.jumps
    rated = [index for index, jump in enumerate(jumps) if jump.kind == RATE]
    transitions = np.array([*rated, *simulator.layout.timed], np.int64)
    kinds = np.array(numbered((each.kind, roles[each.part], each.name.rpartition(".")[2]) for each in jumps), np.int64)
    branched = np.array(numbered(kinds[transitions]), np.int64)
    sizes = np.diff(status_offsets(formulas))
    codes = np.random.default_rng(0).integers(1 << 40, size=(len(roles), sizes.max()))
    free = [k for k in adding if k < failing and _has_common_causes(formulas, routes[k], causes, kinds, crude)]
    timers = [jumps[index] for index in simulator.layout.timed]
    leaving = Counter((jump.part, source) for jump in jumps for source in jump.sources)
    stride = _stride(simulator, initial, key)

    def views(own: list[int], is_free: bool) -> Views:
        rows = [] if is_free else [(MODE, AGE, TIME, -1), (STRUCTURE, AGE, NONE, -1)]
        damage = [each for place in own if place in adding and not is_free for each in routes[place].conditions]
        drawn, unforced = None, _unforced(formulas, damage, causes, kinds, crude)
        if formulas.starter is not None and not is_free:
            scores = _scores(simulator, [routes[place] for place in own], distances, kinds, initial)
            drawn = interruptibly(InitialDraws, simulator, scores, values, key)
            rows += [(RARITY, MODE, AGE, -1), *((RARITY, FEATURES + place, STRUCTURE, place) for place in own)]
        for place in own:
            rows += [(FEATURES + place, NONE if is_free else STRUCTURE, TIME, place)]
            # A distance over statuses alone already says what matters of the mode.
            by_status = all(leaf.op not in ("variable", "flow") for leaf in ex.leaves(routes[place].conditions))
            rows += [] if is_free else [(FEATURES + place, NONE if by_status else MODE, AGE, place)]
            # Where modes are countless, they must not take all the effort from the way forward.
            rows += [] if is_free or by_status else [(FEATURES + place, NONE, NONE, place)]
            if place in label_of:
                rows += [(label_of[place], TIME, NONE, place), (label_of[place], TIME, MODE, place)]
        for place in () if is_free else range(len(routes), len(watched)):
            rows += [(label_of[place], TIME, NONE, -1), (label_of[place], MODE, AGE, -1)]
        table = np.array(rows, np.int64)
        return Views(
            simulator,
            event,
            tuple(routes),
            failing,
            (*(each.distance for each in (*routes, *switches)), *(watched[place] for place in deviations), *phases),
            len(switches),
            usual.courses[deviations],
            np.isin(range(len(routes)), own).astype(np.int64),
            is_free,
            unforced,
            np.ascontiguousarray(table[:, :3]),
            np.ascontiguousarray(table[:, 3]),
            np.concatenate([codes[role, :size] for role, size in zip(roles, sizes, strict=True)]),
            np.array([each for part in formulas.parts for each in part.failed or (False,)], np.int64),
            np.array([any(leaving[each.part, source] > 1 for source in each.sources) for each in timers], np.int64),
            tuple(ex.ZERO if unforced[index] else jumps[index].rate for index in rated),
            transitions,
            np.argsort(branched, kind="stable"),
            np.cumsum(np.bincount(branched)),
            np.array([*(() if is_free else _dates(simulator, [routes[place] for place in own], initial)), np.inf]),
            stride,
            drawn,
        )

    forced = [place for place in range(failing) if place not in free]
    behind = set(influences([each for place in forced for each in routes[place].conditions], causes))
    forced += [k for k in range(failing, len(routes)) if not behind.isdisjoint(ex.leaves(routes[k].conditions))]
    return [views(own, own is free) for own in (forced, free) if own]


def _initial_values(simulator: Simulator) -> tuple[np.ndarray, dict[Node, float]]:
    """The engine's values and each node's, operands first, once the first instant has settled and no demand failed."""
    quiet = np.full((1, simulator.clock_count), np.inf)
    start = interruptibly(lambda: simulator.run(0, 0, 1, until=0.0, budgets=quiet, outputs=["end_states"]))
    values = simulator.values.copy()
    values[: simulator.layout.state_size] = start.end_states[0]
    nodes = ex.walk(root for _, root in simulator.formulas.labelled())
    found = ex.evaluate(nodes, lambda leaf: values[simulator.layout.slots[leaf]])
    return values, dict(zip(nodes, map(float, found), strict=True))


def _scores(
    simulator: Simulator,
    routes: Sequence[Route],
    distances: Distances,
    kinds: np.ndarray,
    initial: Mapping[Node, float],
) -> list[Node]:
    """What the drawn initial values may lower on the way to failure: a route's distance, now or if the variables went
    on as they start; the distance to another comparison's changing; and minus the chances of a kind of jump."""
    formulas, horizon = simulator.formulas, ex.number(simulator.process.horizon)
    assert formulas.starter is not None
    drawn = ex.readers((leaf for leaf, _ in formulas.jumps[formulas.starter].resets[1:]), initial)
    drift = {v.leaf: ex.add(v.leaf, ex.mul(horizon, v.derivative)) for v in formulas.variables if v.derivative}
    now = [route.distance for route in routes]
    shown = set(ex.walk(each for route in routes for each in route.conditions))
    tests = (node for node in initial if node.op in ex.COMPARISONS and node in drawn and node not in shown)
    flips = distances.routes((("", node, not initial[node]) for node in tests), _MOST_SCORES)
    chances = defaultdict(list)
    for kind, jump in zip(kinds, formulas.jumps, strict=True):
        if (chance := jump.formula[0] if jump.kind == RATE else jump.probability) in drawn:
            chances[kind].append(ex.neg(chance))
    sums = map(ex.total, itertools.islice(chances.values(), _MOST_SCORES))
    return [*now, *ex.substitute(now, drift | {ex.TIME: horizon}), *(each.distance for each in flips), *sums]


def _dates(simulator: Simulator, routes: Sequence[Route], initial: Mapping[Node, float]) -> list[float]:
    """The dates at which the model changes: the moments just before one may be all that matter. The routes' own come
    first, and the horizon is one of them if they read the time."""
    horizon, own = simulator.process.horizon, ex.walk(each for route in routes for each in route.conditions)
    tests = (node for node in (*own, *initial) if node.op in ex.COMPARISONS and ex.TIME in node.args)
    dates = [horizon] * (ex.TIME in own) + [initial[each] for node in tests for each in node.args if each.steady]
    return sorted([date for date in dict.fromkeys(dates) if 0 < date <= horizon][:_MOST_DATES])


def _stride(simulator: Simulator, initial: Mapping[Node, float], key: np.uint64) -> int:
    """How many points of a measured series or a periodic function a step passes."""
    if all(node.boolean for node in initial if node.crossing):
        return 1
    try:
        run = interruptibly(simulator.run, key, 0, 1)
    except SimulationError:
        return 1
    return 1 + max(0, run.steps - run.jumps) // _STEPS_THROUGH_SERIES


def _switches(formulas: Formulas, conditions: Sequence[Node]) -> Iterator[Node]:
    """The conditions, such as a need's being met, in the equations and resets of the variables in `conditions`."""
    read = set(ex.leaves(conditions))
    roots = [each.derivative for each in formulas.variables if each.derivative and each.leaf in read]
    roots += [value for jump in formulas.jumps for leaf, value in jump.resets if leaf in read]
    return (node for node in ex.walk(roots, lambda node: node.boolean) if node.boolean)


def _has_common_causes(
    formulas: Formulas, route: Route, causes: Mapping[Node, list[Node]], kinds: np.ndarray, crude: CrudeRuns
) -> bool:
    """Whether all that is random behind the route is common, and much of it happens. A draw's tail is never common."""
    behind = set(influences(route.conditions, causes))
    own = [index for index, jump in enumerate(formulas.jumps) if behind.intersection(written_by(formulas, jump))]
    made, failed = (np.bincount(kinds, counts)[kinds] for counts in crude.counts)
    needed = [made[index] for index in own if formulas.jumps[index].kind != WHEN]
    needed += [failed[index] for index in own if formulas.jumps[index].probability]
    common = min(needed, default=0) >= max(_SEEN, COMMON * crude.runs)
    return common and crude.counts[0, own].sum() >= _LONG_RUN * crude.runs and behind.isdisjoint(formulas.draws)


def _unforced(
    formulas: Formulas, damage: Sequence[Node], causes: Mapping[Node, list[Node]], kinds: np.ndarray, crude: CrudeRuns
) -> np.ndarray:
    """1 for the common jumps behind these conditions, if they are many: each that is forced costs a generation."""
    behind = set(influences(damage, causes))
    own = [jump.kind == RATE and not behind.isdisjoint(written_by(formulas, jump)) for jump in formulas.jumps]
    common = own & (np.bincount(kinds, crude.counts[0])[kinds] >= max(1, crude.runs))
    return common * np.int64(crude.counts[0, common].sum() >= _LONG_RUN * crude.runs and not draws_later(formulas))


def draws_later(formulas: Formulas) -> bool:
    return any(jump.draws for index, jump in enumerate(formulas.jumps) if index != formulas.starter)
