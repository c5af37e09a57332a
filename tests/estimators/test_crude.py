import re
import time

import exact_systems
import numpy as np
import pytest
from answers import assert_agrees

import pycomp as pc
from pycomp import systems
from pycomp.estimators.conclusion import weighted_result
from pycomp.estimators.default import Auto
from pycomp.parallel.workers import stop_flag


def test_no_failure_gives_an_upper_bound_and_a_warning():
    result = pc.estimate(exact_systems.series()[0], "mc", runs=1000, seed=1)
    assert result.probability == 0 < result.std_error
    assert result.interval == (0, pytest.approx(1 - 0.025 ** (1 / 1000)))
    assert "upper bound" in result.warnings[0]
    assert "below 0.00368" in str(result) and "±" not in str(result)


def test_a_hopeless_goal_is_given_up_early_with_what_it_would_take(monkeypatch):
    monkeypatch.setattr("pycomp.estimators.question._PATIENCE", 1e6)
    result = pc.estimate(exact_systems.parallel(scale=5)[0], "mc", relative_error=1e-4, seed=1)
    (needed,) = re.findall(r"would take about (\S+)\. ", result.warnings[-1])
    assert result.runs < 1e6 and float(needed) == pytest.approx(1e8 / result.probability, rel=0.1)


@pytest.mark.parametrize("method", ["mc", "auto", "ensemble"])
def test_max_seconds_gives_the_result_so_far(method):
    system, answer = exact_systems.grace_time(rate=2e-2)
    result = pc.estimate(system, method, relative_error=1e-7, max_seconds=0.2, seed=1)
    assert "Raise max_seconds" in result.warnings[-1] and 0 < result.probability < 2 * answer
    assert ("method='auto'" in result.warnings[-1]) == (method != "auto")


def restless(rate):
    unit = exact_systems.Repairable("unit", failure_rate=rate, repair_rate=rate)
    system = pc.System("restless", 1.0)
    system.add(unit)
    pipe = system.add(exact_systems.Repairable("pipe", failure_rate=1e-9))
    system.fails_when(lambda: unit.down and pipe.down)
    return system


@pytest.mark.parametrize("method", ["mc", "auto", "ensemble", "splitting"])
def test_max_seconds_abandons_runs_that_are_too_long_to_wait_for(method, monkeypatch):
    monkeypatch.setattr("pycomp.parallel.time_limit._LEAST_PATIENCE", 0.2)
    with pytest.raises(pc.SimulationError, match="passed before there was any estimate"):
        pc.estimate(restless(5e6), Auto(exact=False) if method == "auto" else method, max_seconds=0.2, seed=1)


def test_the_runs_before_an_abandoned_task_give_the_result(monkeypatch):
    def stalling(first, count):
        while first >= 500 and not stop_flag()[0]:
            time.sleep(0.01)
        return np.ones(count)

    class Stalling:
        def estimate(self, question):
            return weighted_result(question.sample(stalling), "stalling")

    monkeypatch.setattr("pycomp.parallel.time_limit._LEAST_PATIENCE", 0.2)
    result = pc.estimate(None, Stalling(), runs=1000, max_seconds=0.2)
    assert 64 <= result.runs < 1000 and not result.partial and "abandoned at max_seconds" in result.warnings[0]


@pytest.mark.parametrize("method", ["auto", "ais", pc.AIS("bc")], ids=str)
def test_an_impossible_failure_is_never_given_as_zero_plus_or_minus_zero(method):
    system, _ = exact_systems.parallel(scale=0)
    result = pc.estimate(system, method, runs=1000, seed=1)
    assert result.probability == 0 < result.interval[1] and result.std_error > 0 and result.warnings


def test_it_stops_on_the_relative_error():
    system, answer = exact_systems.parallel(scale=20)
    result = pc.estimate(system, "mc", relative_error=0.03, seed=1)
    assert 0.02 < result.relative_error <= 0.03
    assert_agrees(result, answer)


def test_it_gives_up_at_max_runs_with_a_warning():
    result = pc.estimate(exact_systems.parallel(scale=20)[0], "mc", relative_error=0.001, max_runs=2000, seed=1)
    assert result.runs == 2000 and "max_runs" in result.warnings[-1]


@pytest.mark.parametrize("method", ["mc", "auto", pc.AIS("bc")], ids=str)
def test_a_seed_gives_the_same_digits_for_any_workers_and_zero_is_a_seed(method):
    system = systems.load("heated-room", gamma=0.1)
    one, three, other = (pc.estimate(system, method, runs=8000, seed=s, workers=w) for s, w in ((0, 1), (0, 3), (1, 1)))
    assert (one.probability, one.std_error, one.seed) == (three.probability, three.std_error, 0)
    assert one.probability != other.probability


def test_a_result_without_a_seed_reports_the_one_that_repeats_it():
    system = exact_systems.parallel(scale=20)[0]
    first = pc.estimate(system, "mc", runs=5000)
    assert pc.estimate(system, "mc", runs=5000, seed=first.seed).probability == first.probability


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ({"method": "ips+n"}, "Did you mean 'ips\\+m'"),
        ({"method": pc.AIS}, "an object such as"),
        ({"runs": 0}, "at least 1"),
        ({"relative_error": 5}, "below 1"),
        ({"seed": -1}, "at least 0"),
        ({"horizon": -1}, "positive"),
        ({"event": "freezin"}, "Did you mean 'freezing'"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments(arguments, mend):
    with pytest.raises(pc.InputError, match=mend):
        pc.estimate(systems.load("heated-room"), **arguments)


def test_a_method_of_the_users_own():
    import numpy as np

    class Halves:
        def estimate(self, question):
            tally = question.sample(lambda first, count: np.arange(first, first + count) % 2.0)
            return pc.Result(tally.mean, tally.std_error, (0, 1), tally.runs, "halves")

    assert pc.estimate(None, Halves(), runs=1000, workers=2).probability == pytest.approx(0.5)
