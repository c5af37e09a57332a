import functools
import pickle

import numpy as np
import pytest
from answers import assert_agrees
from hypothesis import given, strategies as st
from standby_bank import bank, exact, exact_derivative

import pycomp as pc
from pycomp import systems

RARE = {"wear": 1e-3, "rust": 1e-4, "gamma": 1e-3}


@functools.cache
def kept(method, pumps=3, **settings):
    settings = settings or (RARE if method == "ais" else {})
    runs = 20_000 if method == "ais" else 100_000
    return pc.estimate(bank(pumps, **settings), method, runs=runs, seed=1, keep=True)


def unsupported(result):
    return [warning for warning in result.warnings if "do not support" in warning]


@pytest.mark.parametrize("method", ["mc", "ais"])
@pytest.mark.parametrize(
    "factors",
    [{"p0.wear": 2}, {"p1.rust": 3, "p2.gamma": 0.3}, {"p0.repair_rate": 2, "p1.repair_rate": 0.8}, {"p1.gamma": 0}],
)
def test_reweighting_agrees_with_the_matrix_exponential(method, factors):
    base = kept(method)
    changes = {name: base.reweightable[name] * factor for name, factor in factors.items()}
    result = base.reweight(changes)
    assert_agrees(result, exact(base.reweightable | changes))
    assert result.relative_error < 0.03
    assert not result.warnings
    assert (result.runs, result.seed, result.details["reweighted"]) == (base.runs, 1, changes)


@pytest.mark.parametrize("method", ["mc", "ais"])
@pytest.mark.parametrize("factor", [1, 1.3])
def test_derivatives_agree_with_the_matrix_exponential(method, factor):
    result = kept(method).reweight({"p0.wear": factor * kept(method).reweightable["p0.wear"]})
    values, effects = result.reweightable, result.sensitivity()
    assert effects.keys() == values.keys()
    for name, effect in effects.items():
        slope = exact_derivative(values, name)
        assert abs(effect.derivative - slope) <= 4 * effect.derivative_error
        assert abs(effect.elasticity - slope * values[name] / exact(values)) <= 4 * effect.elasticity_error
        assert effect.elasticity_error < 0.03
    sizes = [abs(effect.elasticity) for effect in effects.values()]
    assert sizes == sorted(sizes, reverse=True)


def test_intervals_of_reweighted_results_cover():
    changes = {"p0.wear": 0.16, "p1.gamma": 0.1, "p1.repair_rate": 0.8}
    truth = exact(bank(2, changes).parameters)
    results = [pc.estimate(bank(), "mc", runs=2_000, seed=seed, keep=True).reweight(changes) for seed in range(60)]
    assert sum(low <= truth <= high for low, high in (result.interval for result in results)) >= 52


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("heated-room", {"h1.gamma": 2, "h2.failure_slope": 6, "h3.failure_rate": 1.5, "h1.repair_rate": 1.4}),
        ("spent-fuel-pool", {"G0.failure_rate": 1.5, "L11.failure_slope": 4, "G1.gamma": 3, "S1.repair_rate": 1.2}),
    ],
)
def test_reweighting_and_derivatives_agree_with_fresh_runs(name, factors):
    def fresh(changes, seed):
        plant = systems.load(name)
        plant.set(changes)
        return pc.estimate(plant, runs=25_000, seed=seed)

    base = pc.estimate(systems.load(name), runs=25_000, seed=1, keep=True)
    changes = {key: base.reweightable[key] * factor for key, factor in factors.items()}
    result, anew = base.reweight(changes), fresh(changes, 2)
    assert_agrees(result, anew.probability, anew.std_error)
    assert abs(result.probability / base.probability - 1) > 10 * result.relative_error
    assert not result.warnings

    key = next(iter(factors))
    effect = base.sensitivity(key)[key]
    above, below = fresh({key: 1.5 * effect.value}, 3), fresh({key: 0.5 * effect.value}, 4)
    error = np.hypot(np.hypot(above.std_error, below.std_error) / effect.value, effect.derivative_error)
    assert abs((above.probability - below.probability) / effect.value - effect.derivative) <= 4 * error
    assert effect.derivative > 8 * error


def test_keeping_changes_no_digit_whatever_the_workers():
    plain = pc.estimate(bank(), "mc", runs=5_000, seed=3)
    one, two = (pc.estimate(bank(), "mc", runs=5_000, seed=3, keep=True, workers=count) for count in (1, 2))
    assert (one.probability, one.interval) == (plain.probability, plain.interval)
    assert one.reweight({"p0.wear": 0.2}).probability == two.reweight({"p0.wear": 0.2}).probability


@given(st.floats(0.05, 0.2), st.floats(0, 0.1))
def test_steps_sweeps_and_patterns_all_give_the_same(wear, gamma):
    base = kept("mc", 2)
    direct = base.reweight({"p0.wear": wear, "p0.gamma": gamma, "p1.gamma": gamma})
    stepped = base.reweight({"p0.wear": 0.3}).reweight({"p*.gamma": gamma}).reweight({"p0.wear": wear})
    sweep = base.reweight({"p0.wear": wear}).sweep({"p?.gamma": [0.05, gamma]})
    assert stepped.probability == pytest.approx(direct.probability, rel=1e-12)
    assert (sweep.probability[1], sweep.std_error[1]) == pytest.approx((direct.probability, direct.std_error), rel=1e-9)


def test_a_later_change_of_the_model_does_not_reach_its_runs():
    plant = bank()
    result = pc.estimate(plant, "mc", runs=2_000, seed=1, keep=True)
    plant.set({"p0.wear": 5})
    assert result.reweight({"p0.wear": 0.1}).probability == pytest.approx(result.probability)
    assert pickle.loads(pickle.dumps(result)).reweight({}).probability == pytest.approx(result.probability)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("mc", {"p*.wear": 3.0}),
        ("mc", {"p0.gamma": 1.0}),
        ("mc", {"p*.repair_rate": 20}),
        ("ais", {"p*.wear": 1.0}),
        ("ais", {"p*.repair_rate": 0.02}),
    ],
)
def test_a_change_that_goes_too_far_is_warned_of(method, changes):
    assert unsupported(kept(method).reweight(changes))
    sweep = kept(method).sweep(changes)
    assert not sweep.supported.any()
    assert unsupported(sweep)


def test_an_outcome_too_rare_to_have_been_seen_is_warned_of_though_the_weights_are_even():
    result = kept("mc", 2, gamma=1e-9).reweight({"p1.gamma": 0.01})
    assert result.details["effective_sample_size"] > 10_000
    assert "p1.start" in unsupported(result)[0]


def test_the_derivative_for_an_outcome_that_no_run_shows_owns_up_to_its_error():
    result = kept("mc", 2, gamma=1e-9)
    effect = result.sensitivity("p1.gamma")["p1.gamma"]
    slope = (exact(result.reweightable | {"p1.gamma": 1e-6}) - exact(result.reweightable)) / 1e-6
    assert abs(effect.derivative - slope) <= effect.derivative_error
    assert effect.elasticity_error < 1e-3


@pytest.mark.parametrize(("setting", "transition"), [("gamma", "p1.start"), ("rust", "p1.failure")])
def test_an_outcome_that_was_impossible_leaves_only_a_lower_bound(setting, transition):
    base = kept("mc", 2, **{setting: 0})
    result = base.reweight({f"p1.{setting}": 0.001})
    assert transition in unsupported(result)[0]
    assert result.interval[1] == 1
    effects = base.sensitivity()
    assert f"p1.{setting}" not in effects
    assert f"p1.{setting}" in effects.warnings[0]
    assert "p1.wear" in effects


def test_values_under_which_no_kept_run_can_happen_give_no_bound():
    result = kept("mc", 2).reweight({"p1.wear": 0, "p1.rust": 0, "p1.gamma": 0})
    assert (result.probability, result.interval) == (0, (0, 1))
    assert "None of the kept runs" in result.warnings[-1]


def test_a_result_with_no_failure_has_nothing_to_analyse():
    result = pc.estimate(bank(3, **RARE), "mc", runs=100, seed=1, keep=True)
    assert result.reweight({"p0.wear": 0.002}).interval == (0, 1)
    for question in (result.sensitivity, result.cut_sets, result.unreliability):
        with pytest.raises(pc.InputError, match="No kept run fails"):
            question()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p0.waer": 0.1}, "Did you mean 'p0.wear'"),
        ({"p0.wear": -0.1}, r"p0.wear = -0.1, the rate of p0.failure is negative"),
        ({"p0.gamma": 1.5}, "p0.start is not between 0 and 1"),
        ({"p0.gamma": float("nan")}, "finite numbers"),
        ({"p0.gamma": "0.1"}, "finite numbers"),
        ({"p0.gamma": [0.1, 0.2]}, "sweep"),
        ({3: 0.1}, "named by text"),
        ("p0.gamma", "by parameter name"),
    ],
)
def test_bad_values_are_refused(changes, message):
    with pytest.raises(pc.InputError, match=message):
        kept("mc", 2).reweight(changes)


def test_sweeps_of_different_lengths_are_refused():
    with pytest.raises(pc.InputError, match="2 and 3 values"):
        kept("mc", 2).sweep({"p0.wear": [0.1, 0.2], "p1.wear": [0.1, 0.2, 0.3]})


def test_methods_that_make_no_independent_runs_refuse_to_keep():
    for model, method in ((bank(), "ips"), (systems.load("dodecahedron"), "turnip")):
        with pytest.raises(pc.InputError, match="keep=True"):
            pc.estimate(model, method, runs=1_000, seed=1, keep=True)


def test_runs_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("pycomp.analysis.kept.MOST_BYTES", 10_000)
    with pytest.raises(pc.InputError, match="Make at most"):
        pc.estimate(bank(), "mc", runs=5_000, seed=1, keep=True)
