"""The second witness, against importance sampling that is made to go wrong."""

import dataclasses
import itertools

import exact_systems
import hard_systems
import pytest
from answers import assert_agrees

import pycomp as pc
from pycomp import systems
from pycomp.estimators.confirmation import Witness
from pycomp.estimators.default import Auto
from pycomp.estimators.ensemble import Sweeps
from pycomp.estimators.importance.adaptive import Sampling
from pycomp.estimators.question import Question
from pycomp.estimators.trajectories import Trajectories

SAMPLED = Auto(exact=False)


@pytest.fixture
def missing(monkeypatch):
    """Below the given effort, importance sampling misses a third of the probability and looks as tight as ever."""

    def spoil(below):
        finish = Sampling.finish

        def spoilt(self, *arguments, **options):
            result = finish(self, *arguments, **options)
            share = 2 / 3 if self.effort < below else 1
            return dataclasses.replace(result, probability=share * result.probability)

        monkeypatch.setattr(Sampling, "finish", spoilt)

    return spoil


def test_the_result_says_what_confirms_it_and_how_closely():
    result = pc.estimate(systems.load("heated-room"), seed=1)
    witness = result.details["confirmation"]
    assert (result.method, witness["method"]) == ("ais", "ensemble")
    assert abs(witness["probability"] - 1.307e-5) < 4 * witness["std_error"] < 0.2 * 1.307e-5
    assert witness["summary"] in str(result)
    assert "confirmation" not in pc.estimate(systems.load("heated-room"), confirm=False, seed=1).details


def test_the_ensemble_answers_when_importance_sampling_is_low(missing):
    missing(below=10)
    system, answer = exact_systems.standby()
    result = pc.estimate(system, SAMPLED, seed=1)
    assert_agrees(result, answer, within=0.011)
    assert result.method == "ensemble" and "missed part" in result.details["reason"]
    assert_agrees(pc.estimate(system, runs=2000, seed=1), answer)


def test_vague_importance_sampling_is_taken_further_if_the_ensemble_is_below_it(monkeypatch):
    finish, result_of, turns = Sampling.finish, Sweeps.result, itertools.count()

    def vague_at_first(self, *arguments, **options):
        result = finish(self, *arguments, **options)
        return result if next(turns) else dataclasses.replace(result, std_error=0.4 * result.probability)

    def halved(self):
        result = result_of(self)
        low, high = result.interval
        return dataclasses.replace(result, probability=result.probability / 2, interval=(low / 2, high / 2))

    monkeypatch.setattr(Sampling, "finish", vague_at_first)
    monkeypatch.setattr(Sweeps, "result", halved)
    result = pc.estimate(systems.load("dam"), relative_error=0.05, seed=1)
    assert_agrees(result, 8.113746e-5, warning="Not confirmed")


def test_a_better_committor_is_tried_when_runs_must_be_kept(missing):
    missing(below=1)
    system, answer = exact_systems.standby()
    result = pc.estimate(system, runs=2000, keep=True, seed=1)
    assert_agrees(result, answer)
    assert (result.method, result.runs) == ("ais", 2000)


def test_kept_runs_that_stay_low_are_warned_of(missing, monkeypatch):
    missing(below=10)
    monkeypatch.setattr("pycomp.analysis.kept.keep_runs", lambda result, _: result)
    system, answer = exact_systems.standby()
    result = pc.estimate(system, runs=2000, keep=True, seed=1)
    assert "too low" in result.warnings[0] and result.interval[1] > 0.95 * answer


def test_no_error_is_claimed_that_neither_the_goal_nor_the_witness_calls_for():
    result = pc.estimate(systems.load("spent-fuel-pool"), relative_error=0.05, seed=1)
    witness = result.details["confirmation"]
    assert result.relative_error == pytest.approx(min(0.025, witness["std_error"] / witness["probability"]))


@pytest.mark.parametrize(("size", "error"), [(900, 0.01), (300, 0.018)])
def test_less_is_claimed_for_uneven_weights(size, error):
    question = Question(systems.load("dam"), None, 0.02, seed=1)
    witness = Witness(question, Trajectories.of(question, "auto"))
    result = pc.Result(1e-4, 1e-7, (1e-4, 1e-4), 1000, "ais", details={"effective_sample_size": size})
    opinion = pc.Result(1e-4, 5e-6, (9e-5, 1.1e-4), 1000, "ensemble")
    assert witness.judged(result, opinion).relative_error == pytest.approx(error)


@pytest.mark.parametrize("easy", [False, True])
def test_damage_that_adds_up(easy):
    system, answer = hard_systems.beside_an_easy_way(*hard_systems.wear()) if easy else hard_systems.wear()
    assert_agrees(pc.estimate(system, relative_error=0.05, seed=1), answer)


def test_a_fault_that_only_the_ensemble_meets_leaves_the_result_unconfirmed(monkeypatch):
    def fault(*_):
        raise pc.SimulationError("pump.failure is negative.")

    monkeypatch.setattr("pycomp.estimators.ensemble.sweeping.Plan.pilot", fault)
    system, answer = exact_systems.standby()
    assert_agrees(pc.estimate(system, SAMPLED, seed=1), answer, warning=r"Not confirmed.*pump\.failure")
