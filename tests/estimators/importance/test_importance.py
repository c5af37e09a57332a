import threading
from concurrent.futures import ThreadPoolExecutor

import exact_systems
import numpy as np
import pytest
from answers import assert_agrees, sigma_over_p
from hypothesis import given, settings, strategies as st
from scipy.optimize import approx_fprime

import pycomp as pc
from pycomp import systems
from pycomp.compiler.process import derive
from pycomp.compiler.program import StateFunction
from pycomp.engine.kernel.run import EVENTS, EXPOSURES
from pycomp.engine.simulator import Simulator
from pycomp.estimators.importance.committors import importance_function_for
from pycomp.estimators.importance.committors.traced import TracedImportanceFunction
from pycomp.estimators.importance.fitting import Evidence

ROOMS = {
    "default": ({}, 1.307e-5, 0.001e-5),
    "as printed": ({"failure_rate": 0, "failure_slope": 0.003 / 5.5, "outside": -1}, 1.241e-6, 0.001e-6),
    "two heaters": (
        {"heaters": 2, "failure_rate": 0.00035, "failure_slope": 0.000025, "gamma": 0.001},
        2.026e-5,
        0.002e-5,
    ),
}


@pytest.mark.parametrize("room", ROOMS)
def test_the_heated_rooms_by_broken_components(room):
    settings, answer, error = ROOMS[room]
    result = pc.estimate(systems.load("heated-room", **settings), pc.AIS("bc"), runs=100_000, seed=1)
    assert_agrees(result, answer, error)
    assert result.runs == 100_000 and not result.warnings
    assert room != "default" or sigma_over_p(result) <= 2.5


@pytest.mark.parametrize("objective", ["cross-entropy", "variance"])
def test_the_pool_by_path_sets(objective):
    result = pc.estimate(systems.load("spent-fuel-pool"), pc.AIS("mps", objective=objective), runs=100_000, seed=1)
    assert_agrees(result, 5.007e-5, 0.001e-5)
    assert sigma_over_p(result) <= 3.5 and len(result.details["parameters"]) == 9


@pytest.mark.parametrize(
    "method", [pc.AIS("bc"), pc.AIS("mps"), pc.AIS("mcs"), pc.AIS("mps", dimension=1), pc.AIS("tree")], ids=str
)
def test_the_dam_by_each_committor(method):
    assert_agrees(pc.estimate(systems.load("dam"), method, runs=50_000, seed=1), 8.113746e-5)


def test_a_committor_of_the_users_own_is_fitted():
    plant = systems.load("heated-room")
    heaters, room = [plant[f"h{n}"] for n in (1, 2, 3)], plant["room"]

    def committor(strength=0.6, cold=0.0):
        broken = sum(heater.broken for heater in heaters)
        return np.exp(strength * broken**2 - cold * broken * room.temperature)

    fixed = pc.estimate(plant, pc.ImportanceSampling(committor), runs=20_000, seed=1)
    adapted = pc.estimate(plant, pc.AIS(committor), runs=20_000, seed=1)
    assert_agrees(fixed, 1.307e-5, 0.001e-5)
    assert_agrees(adapted, 1.307e-5, 0.001e-5)
    assert fixed.details["parameters"] == [0.6, 0] and adapted.std_error < fixed.std_error / 2


@pytest.mark.parametrize(
    ("committor", "mend"), [("mpss", "Did you mean 'mps'"), (lambda a: 1, "default"), (lambda: 0, "positive")]
)
def test_bad_committors(committor, mend):
    with pytest.raises(pc.InputError, match=mend):
        pc.estimate(systems.load("dam"), pc.AIS(committor), runs=100)


class Mixed(pc.Component):
    """Every source of randomness: a demand, a rate along a curved flow, an affine one, and a law."""

    idle, busy, broken = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    gamma, wear = pc.Parameter(), pc.Parameter()
    heat = pc.Variable()
    warming = pc.derivative(heat)(lambda s: 1 - s.heat if s.busy else -s.heat)
    start = pc.when(idle, busy, broken, gamma)(lambda s: s.heat <= 0.2)
    stop = pc.when(busy, idle)(lambda s: s.heat >= 0.6)
    overheat = pc.rate(busy, broken)(lambda s: s.wear * s.heat**2)
    rust = pc.rate(idle, broken)(lambda s: s.wear * s.heat)
    repair = pc.after(broken, idle)(lambda s: pc.Weibull(1.5, 2.0))


def mixed_pair(gamma, wear):
    return exact_systems.wired("mixed", 3, [(1, [Mixed(name, gamma=gamma, wear=wear) for name in "ab"])])


@settings(max_examples=10)
@given(st.floats(0.01, 0.3), st.floats(0.01, 0.5), st.floats(0, 0.3), st.floats(0, 2))
def test_the_mean_likelihood_ratio_is_one(gamma, wear, alpha, on_demand):
    system = mixed_pair(gamma, wear)
    simulator = Simulator(derive(system))
    importance = importance_function_for("bc", system, simulator, None).with_parameters([alpha, on_demand])
    ratios = np.exp(simulator.run(1, 0, 10_000, bias=importance.bias()).log_weights)
    assert abs(ratios.mean() - 1) <= 4 * ratios.std() / 100 + 1e-12


@pytest.mark.parametrize("committor", ["bc", "mps", "mcs", "function", "tree"])
def test_the_journal_gives_each_runs_density_and_its_gradient(committor):
    system = mixed_pair(0.05, 0.1)
    simulator, (a, b) = Simulator(derive(system)), (system["a"], system["b"])
    own = {"function": lambda k=0.5, c=0.2: np.exp(k * (a.broken + 2 * b.broken) * (1 + c * a.heat))}
    importance = importance_function_for(own.get(committor, committor), system, simulator, None)
    runs = simulator.run(1, 0, 100, bias=importance.bias(), record=EVENTS | EXPOSURES, failures_only=True)
    evidence = Evidence.of(runs.journal, importance, None)

    def densities(parameters):
        return evidence.log_densities(evidence.factors.log_factors(parameters)[0])

    # The tree's factors are binned.
    assert densities(importance.parameters) == pytest.approx(
        -runs.log_weights[runs.failed()], abs=0.15 if importance.informed else 1e-6
    )
    elsewhere, shares = 0.7 * importance.parameters + 0.1, np.ones(len(evidence.log_weights))
    log_factors, slopes = evidence.factors.log_factors(elsewhere)
    expected = approx_fprime(elsewhere, lambda each: densities(each).sum(), 1e-7)
    assert evidence.slopes(log_factors, shares) @ slopes == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("committor", ["bc", "mps", "mcs", "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_quick_repairs_give_the_right_value_or_a_warning(committor, seed):
    system, answer = exact_systems.two_families()
    result = pc.estimate(system, pc.AIS(committor), runs=4000, seed=seed)
    assert not (committor == "auto" and result.warnings)
    if not result.warnings:
        assert_agrees(result, answer)


def test_a_committor_that_misses_a_cut_set_is_warned_of():
    system, _ = exact_systems.markov_groups("pairs", 100, [(1, [(1e-5, 0.1)] * 2)] * 2)
    result = pc.estimate(
        system, pc.ImportanceSampling(lambda: 1000.0 ** (system["c0"].down + system["c1"].down)), runs=20_000, seed=1
    )
    assert any("committor='auto' gives" in warning for warning in result.warnings)


def test_threads_that_compile_a_committor_together_run_code_that_is_kept(monkeypatch):
    plant, together = systems.load("dam"), threading.Barrier(3)
    simulator = Simulator(derive(plant))
    importance = TracedImportanceFunction(simulator, plant, lambda: 1 + plant.time)

    def compile_together(nodes):
        together.wait(60)
        return StateFunction(simulator.program, nodes)

    def address_used(_):
        return importance.bias().data.function

    monkeypatch.setattr(simulator, "function", compile_together)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(address_used, range(3))) == {address_used(0)}
