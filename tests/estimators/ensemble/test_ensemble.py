import math

import exact_systems
import hard_systems
import numpy as np
import pytest
from answers import assert_agrees
from hypothesis import given, strategies as st

import pycomp as pc
from pycomp import systems
from pycomp.compiler.process import derive
from pycomp.estimators.ensemble.roles import roles_of
from pycomp.estimators.ensemble.sweeping import Plan, Totals
from pycomp.estimators.ensemble.views import strata
from pycomp.estimators.question import Question
from pycomp.estimators.trajectories import Trajectories
from pycomp.stats.tally import Tally

HARD = [
    hard_systems.wear,
    hard_systems.down_at_a_date,
    hard_systems.down_when_called,
    hard_systems.long_grace_time,
    hard_systems.long_random_grace_time,
    hard_systems.long_life,
    hard_systems.valves_called_together,
    hard_systems.overrun,
    hard_systems.short_of_a_target,
    hard_systems.far_short_of_a_target_or_an_easy_way,
    hard_systems.many_tanks,
    hard_systems.measured_stress,
]


@pytest.mark.parametrize(
    "case",
    [*exact_systems.CALIBRATION.values(), *HARD],
    ids=lambda f: f.__name__,
)
def test_known_answers(case):
    system, answer = case()
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.04, seed=1), answer, within=0.05)


@pytest.mark.parametrize(("name", "answer", "error"), [("heated-room", 1.307e-5, 1e-8), ("dam", 8.113746e-5, 0)])
def test_the_reference_systems_to_one_percent(name, answer, error):
    assert_agrees(pc.estimate(systems.load(name), pc.Ensemble(), seed=1), answer, error, within=0.011)


def test_a_probability_far_below_the_usual():
    units = [exact_systems.Repairable(f"u{k}", failure_rate=1e-8) for k in range(5)]
    system, answer = exact_systems.wired("remote", 10, [(1, units)]), (-math.expm1(-1e-7)) ** 5
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.05, seed=1), answer)


def test_damage_beside_an_easy_way_is_counted_by_route():
    system, hard = hard_systems.wear()
    system, answer = hard_systems.beside_an_easy_way(system, hard)
    result = pc.estimate(system, "ensemble", relative_error=0.04, seed=1)
    assert_agrees(result, answer)
    routes = {route["name"]: route["probability"] for route in result.details["routes"]}
    assert routes == {"worn": pytest.approx(hard, rel=0.32), "easy": pytest.approx(hard, rel=0.05)}


def test_a_route_that_is_left_open_is_named():
    system, _ = hard_systems.beside_an_easy_way(*hard_systems.wear(400.0, 1000.0))
    result = pc.estimate(system, "ensemble", runs=100_000, seed=1)
    assert any("part of the way to 'worn'" in each for each in result.warnings)


class Shaft(pc.Component):
    new, fitted = pc.Status(initial=True), pc.Status()
    tuning = pc.Variable(0.5)
    fitting = pc.after(new, fitted, resets={tuning: lambda self: pc.draw(pc.Uniform(0, 1))})(lambda self: 0.5)


@pytest.mark.parametrize(("resonance", "is_open"), [(0.3, True), (1.1, False)])
def test_a_narrow_band_of_a_drawn_value_is_an_open_route_if_draws_come_near_it(resonance, is_open):
    system = pc.System("drive", horizon=1)
    shaft = system.add(Shaft("shaft"))
    system.fails_when(lambda: abs(shaft.tuning - resonance) < 1e-9, "resonance")
    system.silence("all")
    result = pc.estimate(hard_systems.beside_an_easy_way(system, 1e-10)[0], "ensemble", runs=200_000, seed=1)
    assert any("part of the way to 'resonance'" in each for each in result.warnings) == is_open


def test_a_margin_that_cannot_be_crossed_is_no_open_question():
    system, _ = hard_systems.wear(limit=400.0, horizon=300.0)
    assert_agrees(pc.estimate(hard_systems.beside_an_easy_way(system, 1e-6)[0], "ensemble", seed=1), 1e-6)


def test_one_event_among_competing_ones():
    result = pc.estimate(systems.load("heated-tank"), "ensemble", event="dry-out", relative_error=0.03, seed=1)
    assert_agrees(result, 0.0790, 0.0005)


def test_intervals_cover():
    """With true coverage 0.95, more than 7 misses in 40 has a chance of 7e-4."""
    system, answer = exact_systems.standby()
    results = [pc.estimate(system, "ensemble", runs=20_000, seed=seed, workers=1) for seed in range(40)]
    assert sum(not low <= answer <= high for low, high in (result.interval for result in results)) <= 7
    assert all(result.runs == 20_000 and result.relative_error < 0.1 for result in results)


def test_the_error_holds_for_skewed_sweeps():
    """Student's interval with the plain standard error covers 90% of these."""
    samples = np.random.default_rng(0).lognormal(0, 1, (2000, 48))
    gaps = np.abs(samples.mean(axis=1) - math.exp(0.5))
    errors = np.array([Totals(Tally.of(each)).error for each in samples])
    assert np.mean(gaps < 2.01 * errors) >= 0.95 and np.median(errors) < 1.5 * samples.mean(axis=1).std()


@given(st.integers(0, 2**32), st.floats(1, 300), st.floats(0.1, 10))
def test_a_sweep_keeps_the_whole_weight(seed, width, rate):
    """Failure is certain and the rates are constant, so any allocation must give exactly 1."""
    system = pc.System("certain", 5.0)
    for name in "ab":
        system.add(exact_systems.Repairable(name, failure_rate=rate, repair_rate=1.0))
    system.fails_when(lambda: system.time >= 4)
    assert one_sweep(system, seed, width) == pytest.approx(1, abs=0.01)


def one_sweep(system, seed, width, bulk=1e3):
    (views,) = strata(Trajectories.of(Question(system, 1, None, seed), "ensemble").simulator, None, np.uint64(seed))
    return Plan(views, np.uint64(seed), width, bulk).sweep(0).tally.mean


class Basin(pc.Component):
    calm, flooded = pc.Status(initial=True), pc.Status()
    level, pace = pc.Variable(12.0), pc.Parameter()
    flood = pc.rate(calm, flooded)(lambda self: 1.0)
    ebb = pc.rate(flooded, calm)(lambda self: 80.0)

    @pc.derivative(level)
    def drain(self):
        return self.pace * (np.sqrt(1 + 0.27 * np.maximum(12 - self.level, 0)) - 1 - self.flooded)


@pytest.mark.parametrize("pace", [130, 180, 250])
def test_no_weight_is_gained_where_rounding_decides_whether_a_threshold_is_met(pace):
    """Between floods the level nears the kink in its equation for ever."""
    system = pc.System("basin", 31)
    basin = system.add(Basin("basin", pace=pace))
    system.fails_when(lambda: system.time >= 30 or basin.level < -200)
    assert one_sweep(system, 1, 30, bulk=100) == pytest.approx(1, abs=0.003)


def test_components_are_told_apart_by_their_wiring():
    def units(prefix, count):
        return [exact_systems.Repairable(f"{prefix}{k}", failure_rate=1e-3) for k in range(count)]

    system = exact_systems.wired("roles", 10, [(2, units("a", 5))])
    (sensor,) = map(system.add, units("sensor", 1))
    system.connect(sensor.down, system.add(hard_systems.Valve("valve")).called)
    process = derive(system)
    roles = dict(zip((part.name for part in process.formulas.parts), roles_of(process), strict=True))
    assert len({roles[f"a{k}"] for k in range(5)}) == 1 and roles["sensor0"] != roles["a0"]


def test_the_same_digits_on_any_workers():
    one, three, other = (
        pc.estimate(systems.load("heated-room"), "ensemble", relative_error=0.1, seed=seed, workers=workers)
        for seed, workers in ((0, 1), (0, 3), (1, 1))
    )
    assert (one.probability, one.std_error, one.runs) == (three.probability, three.std_error, three.runs)
    assert one.probability != other.probability


def test_an_impossible_failure_is_never_given_as_zero_plus_or_minus_zero():
    result = pc.estimate(exact_systems.parallel(scale=0)[0], "ensemble", seed=1)
    assert result.probability == 0 < result.std_error and result.warnings


class Counter(pc.Component):
    n, last = pc.Variable(), pc.Parameter()
    tick = pc.rate(resets={n: lambda s: s.n + 1})(lambda s: 1e-3 * (s.last - s.n) / s.last)


@pytest.mark.parametrize(("last", "matters"), [(0.5, True), (4.5, False)])
def test_a_fault_of_the_model_is_raised_unless_its_state_is_far_rarer_than_failure(last, matters):
    system = pc.System("negative", 1.0)
    system.add(Counter("counter", last=last))
    hard_systems.beside_an_easy_way(system, 1e-4)
    if matters:
        with pytest.raises(pc.SimulationError, match=r"counter\.tick"):
            pc.estimate(system, "ensemble", seed=1)
    else:
        assert_agrees(pc.estimate(system, "ensemble", seed=1), -math.expm1(-1e-4))
