"""The solved committor, with no second witness, on systems whose answers are known in closed form."""

import math

import declared_systems as declared
import drawn_systems as drawn
import exact_systems
import hard_systems as hard
import numpy as np
import pytest
from answers import assert_agrees, sigma_over_p
from scipy import integrate

import pycomp as pc
from pycomp import systems
from pycomp.compiler.process import derive
from pycomp.engine.simulator import Simulator
from pycomp.estimators.default import Auto
from pycomp.estimators.importance.committors import importance_function_for


def sampled(system, runs=4000, method="ais"):
    return pc.estimate(system, method, runs=runs, seed=1, workers=1, confirm=False)


def committor_of(system, name="auto"):
    return importance_function_for(name, system, Simulator(derive(system)), None)


def assert_found(system, answer, most_spread, runs=4000):
    """The answers neglect terms of up to a thousandth."""
    result = sampled(system, runs)
    assert_agrees(result, answer, 1e-3 * answer, within=most_spread / math.sqrt(runs))


def name_of(value):
    return getattr(value, "__name__", "")


@pytest.mark.parametrize(
    ("name", "answer", "most_spread"),
    [("heated-room", 1.307e-5, 0.35), ("dam", 8.113746e-5, 0.25), ("spent-fuel-pool", 5.007e-5, 0.42)],
)
def test_the_built_in_systems(name, answer, most_spread):
    result = sampled(systems.load(name), 100_000, Auto(exact=False))
    assert_agrees(result, answer, 5e-4 * answer)
    assert sigma_over_p(result) <= most_spread and result.details["committor"] == "solved"


@pytest.mark.parametrize(
    "build",
    [
        drawn.thin_wall,
        drawn.shared_rate,
        drawn.load_against_strength,
        drawn.tolerances,
        drawn.shocks,
        drawn.gusts,
        drawn.gusts_and_rust,
        drawn.corrosion,
        drawn.crack,
    ],
    ids=name_of,
)
def test_rare_drawn_values(build):
    assert_found(*build(), most_spread=4, runs=20_000)


@pytest.mark.parametrize("easy_way", [False, True])
@pytest.mark.parametrize(
    "build",
    [
        drawn.window,
        drawn.noted_window,
        drawn.periodic_windows,
        drawn.changeovers,
        drawn.window_of_a_level,
        hard.down_at_a_date,
        hard.wear,
        hard.overrun,
        drawn.shocks,
    ],
    ids=name_of,
)
def test_a_hard_route_is_found_alone_and_beside_an_easy_one(build, easy_way):
    assert_found(*(hard.beside_an_easy_way(*build()) if easy_way else build()), most_spread=1.5)


@pytest.mark.parametrize("build", [drawn.peaks, drawn.shortage, drawn.loaded_pair], ids=name_of)
def test_a_year_of_hourly_load(build):
    assert_found(*build(), most_spread=1, runs=1500)


@pytest.mark.parametrize(
    "build",
    [
        drawn.tanks,
        hard.long_life,
        hard.valves_called_together,
        exact_systems.weibull,
        exact_systems.cold_weibull,
        exact_systems.grace_time,
        exact_systems.standby,
        exact_systems.rising_rates,
    ],
    ids=name_of,
)
def test_many_routes_timers_and_demands(build):
    assert_found(*build(), most_spread=1.5)


@pytest.mark.parametrize(
    "build",
    [
        declared.restarting,
        declared.continuing,
        declared.several_outcomes,
        declared.two_automata,
        declared.scipy_law,
        declared.algebraic,
        declared.saturating,
        declared.buffered,
        declared.out_of_spares,
    ],
    ids=name_of,
)
def test_each_kind_of_declaration(build):
    assert_found(*build(), most_spread=1)


def test_a_chance_that_ends_within_a_cell_of_age_is_taken_to_its_end():
    """With this grace time the graph ends it early, and a bias that follows it at once is 1.7% low."""
    assert_found(*hard.overlapping_swaps(0.23), most_spread=1, runs=100_000)


def guards_of(result):
    return [stage.trajectories.importance.guards for stage in result._stages]


def test_many_runs_lighten_the_guards_in_the_same_way_on_any_workers():
    dam, answer = systems.load("dam"), 8.113746e-5
    one, two = (pc.estimate(dam, "ais", relative_error=1e-3, seed=1, workers=n, confirm=False) for n in (1, 2))
    assert_agrees(one, answer, within=1e-3)
    assert guards_of(one)[0] == 1 > guards_of(one)[-1] and one.probability == two.probability
    assert sigma_over_p(one) < 0.9 * sigma_over_p(sampled(dam, 25_000))


def test_many_runs_pay_for_finer_levels_of_time():
    system, answer = hard.down_at_a_date()
    few, many = sampled(system, 20_000), sampled(system, 60_000)
    assert_agrees(many, answer, 1e-3 * answer, within=0.002)
    assert len(many._stages[-1].trajectories.importance.graph.levels.times) > 3 * len(
        committor_of(system).graph.levels.times
    )
    assert sigma_over_p(many) < 0.75 * sigma_over_p(few)


def test_kept_runs_and_uneven_weights_leave_the_guards_whole():
    kept = pc.estimate(systems.load("dam"), "ais", runs=40_000, seed=1, workers=1, confirm=False, keep=True)
    assert set(guards_of(kept)) == set(guards_of(sampled(drawn.shocks()[0], 40_000))) == {1}


def test_a_timer_that_resumes_adds_up_many_outages():
    """The grid does not settle on this, so the weights are uneven and may be warned of."""
    system, answer = declared.resuming()
    result = sampled(system)
    assert_agrees(result, answer, warning="heavy tail" if result.warnings else None)


def test_modes_that_runs_come_back_to_do_not_hide_later_ones():
    assert_found(*declared.late_count(), most_spread=1, runs=500)


def test_late_phases_are_explored():
    """Independent units give the chance of 4 or more being down at each time."""
    times, down = np.linspace(0, 500, 2001), np.zeros((8, 2001))
    down[0] = 1
    for rate in 1e-4 * (1 + np.arange(7) / 3):
        chance = rate / (rate + 0.05) * -np.expm1(-(rate + 0.05) * times)
        down = down * (1 - chance) + np.roll(down, 1, axis=0) * chance
    answer = integrate.trapezoid(down[4:].sum(axis=0), times) / 500
    system, _ = exact_systems.k_out_of_n()
    result = pc.estimate(system, "ais", runs=4000, seed=1, workers=1, measure="mean-unavailability", confirm=False)
    assert abs(result.value - answer) <= 4 * result.std_error <= 0.04 * answer and not result.warnings


@pytest.mark.parametrize(
    "build",
    [exact_systems.k_out_of_n, exact_systems.grace_time, hard.wear, drawn.shocks, drawn.corrosion, drawn.changeovers],
    ids=name_of,
)
def test_the_solution_itself_is_near_the_answer(build):
    system, answer = build()
    assert committor_of(system).graph.probability == pytest.approx(answer, rel=0.3)


def test_like_components_are_counted():
    system, answer = exact_systems.markov_groups("six", 100, [(2, [(1e-3, 0.1)] * 6)])
    graph = committor_of(system).graph
    assert len(graph.nodes) <= 8 and graph.probability == pytest.approx(answer, rel=0.05)


def test_a_plant_too_large_to_explore_gets_the_tree_and_more_runs_than_a_loose_goal_needs():
    system, answer = exact_systems.large_plant(100)
    result = pc.estimate(system, "ais", relative_error=0.1, seed=1, workers=1)
    assert_agrees(result, answer, 1e-3 * answer, within=0.03)
    assert result.details["committor"] in ("tree", "mixture") and result.runs >= 5000


def test_a_full_buffer_drains_on_the_grid():
    graph = committor_of(systems.load("production-plant")).graph
    assert graph.nodes["fine"].any() and graph.settled


@pytest.mark.parametrize("easy_way", [False, True])
def test_weights_restore_the_law_of_a_drawn_value(easy_way):
    system, _ = hard.beside_an_easy_way(*drawn.shared_rate(1e-4)) if easy_way else drawn.shared_rate(1e-4)
    importance = committor_of(system)
    ratios = np.exp(importance.simulator.run(1, 0, 100_000, until=0.0, bias=importance.bias()).log_weights)
    assert abs(ratios.mean() - 1) <= 4 * ratios.std() / math.sqrt(ratios.size) < 0.2 < ratios.std()


def test_a_route_that_the_phases_cannot_rule_out_is_warned_of():
    """The rate has a pulse between two of the times at which the phases look."""
    system, _ = hard.down_at_a_date()
    unit = system.add(drawn.Exposed("unit"))
    system.connect(lambda: 1e-6 * np.exp(-((system.time - 5003) ** 2)), unit.stress)
    system.fails_when(lambda: unit.down, name="pulse")
    assert ["No way was found to some conditions of 'pulse'" in each for each in sampled(system).warnings] == [True]
