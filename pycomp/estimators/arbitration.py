"""The default's answer for a rare failure: importance sampling if the ensemble confirms it, and else what works."""

import dataclasses

from pycomp.errors import SimulationError
from pycomp.estimators.confirmation import DISAGREE, PATIENT, QUICK, VAGUE, Witness, gap, unconfirmed, with_witness
from pycomp.estimators.importance.adaptive import MOST_EFFORT, Sampling
from pycomp.estimators.question import Question
from pycomp.estimators.result import Result
from pycomp.estimators.trajectories import Trajectories
from pycomp.native.random import stream_key

RARE = "failure is rare"
# Work, in the units of `Question`, that is not worth saving by a change of method.
_CHEAP = PATIENT / 10
# Importance sampling is preferred until it costs this many times the ensemble, since its runs can be kept and replayed.
_PREFERENCE = 3.0
# Large weights are rare. Importance sampling makes this many runs to meet them, as far as `QUICK` work allows.
_LEAST_RUNS = 5_000
_STREAM = 14


def arbitrated(question: Question, unbiased: Trajectories, sampling: Sampling) -> tuple[Result, str] | None:
    """The result and the reason for its method, or None if neither witness has seen a failure."""
    try:
        return _arbitrated(question, unbiased, sampling)
    except SimulationError as error:
        # The ensemble visits states that no other run may. If importance sampling does, it raises the error itself.
        if not (sampling.tally.hits or sampling.pilot().hits):
            raise
        return unconfirmed(sampling.finish("ais"), f"stopped at an error in the model. {error}"), RARE


def _arbitrated(question: Question, unbiased: Trajectories, sampling: Sampling) -> tuple[Result, str] | None:
    witness, spent = Witness(question, unbiased), sampling.spent
    sweeps = witness.sweeps
    witness.settle(_CHEAP)
    if not (sweeps.probability or sampling.tally.hits or question.stopped or sampling.pilot().hits):
        return None
    if question.stopped and not question.keep:
        return sweeps.result(), f"{RARE}, and there was no time for importance sampling"
    if question.max_seconds and not witness.settled:
        # The ensemble may take all the time that there is, so importance sampling first has a short turn.
        result = _sampled(question, sampling, (_CHEAP, QUICK))
        witness.settle()
        if question.stopped and (question.keep or result.relative_error < sweeps.result().relative_error):
            return witness.judged(result, sweeps.result()), RARE
        if question.stopped:
            return sweeps.result(), f"{RARE}, and importance sampling did less well"
    witness.settle()
    while True:
        result = _sampled(question, sampling, _limits(question, witness))
        if question.shortfall(result) and result.probability > sweeps.result().interval[1] and not question.stopped:
            # However vague it is, it may be on the track of a way to fail that the ensemble has missed.
            result = _sampled(question, sampling, (PATIENT, PATIENT / 4))
        if question.workers.interrupted:
            return result, RARE
        opinion = witness.opinion_on(result)
        low = gap(result, opinion) < -DISAGREE
        sound = not (low or result.warnings or question.shortfall(result))
        cheap = not (question.keep or opinion.warnings) and sweeps.cost_of(witness.goal)[1] < PATIENT / 2
        if sound or cheap or question.stopped or sampling.effort == MOST_EFFORT:
            break
        fresh = dataclasses.replace(unbiased, key=stream_key(question.seed, _STREAM, sampling.effort))
        sampling = Sampling(question, fresh, "auto", spent=spent, effort=sampling.effort + 1)
        sampling.adapt("cross-entropy")
    steadier = not opinion.warnings or opinion.relative_error < result.relative_error
    if sound or question.keep or not (low or (steadier and gap(result, opinion) <= DISAGREE)):
        return witness.judged(result, opinion), RARE
    found = opinion if question.stopped else sweeps.answer(afresh=low)
    if abs(gap(found, result)) <= DISAGREE and result.relative_error <= VAGUE:
        found = with_witness(found, result)
    return found, f"{RARE}, and importance sampling {'missed part of it' if low else 'did less well'}"


def _limits(question: Question, witness: Witness) -> tuple[float, float] | None:
    """Importance sampling is given up early if the ensemble would be much quicker."""
    steps, work = witness.sweeps.cost_of(witness.goal)
    rival = not (question.keep or witness.sweeps.result().warnings) and work <= question._work_allowed(steps, work)
    return (max(_PREFERENCE * work, _CHEAP), QUICK) if rival else None


def _sampled(question: Question, sampling: Sampling, limits: tuple[float, float] | None) -> Result:
    least = min(_LEAST_RUNS, QUICK / dataclasses.replace(sampling.unbiased, importance=sampling.importance).work)
    sampling.question = dataclasses.replace(question, _limits=limits, _least_runs=int(least))
    return sampling.finish("ais", confirmed=True)
