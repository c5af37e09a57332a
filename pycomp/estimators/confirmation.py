"""The second witness: the ensemble checks another method's result, and shares none of its approximations.

Both are unbiased, so the one that has missed a way to fail is the lower, however tight it looks.
"""

import dataclasses
import math

from pycomp.errors import SimulationError
from pycomp.estimators.conclusion import log_interval
from pycomp.estimators.ensemble import Sweeps
from pycomp.estimators.importance.adaptive import EVEN
from pycomp.estimators.question import DEFAULT_MAX_RUNS, Question
from pycomp.estimators.result import Result
from pycomp.estimators.trajectories import Trajectories

# The ensemble is taken to the first relative error if that is quick, and to the second with patience. Past the third
# an estimate confirms nothing.
_CLOSE, _ADEQUATE, VAGUE = 0.03, 0.12, 0.3
# Work, in the units of `Question`: about half a second, and about twenty.
QUICK, PATIENT = 4e6, 2e8
# In standard errors of their difference, witnesses are looked at more closely past the first, and disagree past the
# second.
_SUSPECT, DISAGREE = 2.0, 3.0
_CLOSER_LOOKS = 2
# The least error that is claimed without the witness, as a share of the goal. Uneven weights hint at larger ones.
_CLAIM, _UNEVEN_CLAIM = 0.5, 0.9
# The goal of the ensemble, if it has to answer a question that gave a number of runs.
_STAND_IN_GOAL = 0.02


def confirmed(result: Result, question: Question, unbiased: Trajectories) -> Result:
    """`result` with the ensemble's confirmation in its details, or with a warning."""
    try:
        witness = Witness(question, unbiased)
        witness.settle()
        return witness.judged(result, witness.opinion_on(result))
    except SimulationError as error:
        return unconfirmed(result, f"stopped at an error in the model. {error}")
    except KeyboardInterrupt:
        if not question.allows_partial:
            raise
        question.workers.interrupt()
        return result


def unconfirmed(result: Result, outcome: str) -> Result:
    warning = f"Not confirmed: the ensemble, an independent method, {outcome}"
    return dataclasses.replace(result, warnings=[*result.warnings, warning])


class Witness:
    def __init__(self, question: Question, unbiased: Trajectories) -> None:
        self._question, self.goal = question, question.relative_error or _STAND_IN_GOAL
        # A limit on another method's runs is none on the ensemble's steps.
        steps = max(question.max_runs, DEFAULT_MAX_RUNS)
        self.sweeps = Sweeps(
            dataclasses.replace(question, runs=None, relative_error=self.goal, max_runs=steps), unbiased
        )
        self.sweeps.refine(_CLOSE, QUICK)

    def settle(self, most_work: float = PATIENT) -> None:
        self.sweeps.refine(_ADEQUATE, most_work)

    @property
    def settled(self) -> bool:
        opinion = self.sweeps.result()
        return not opinion.warnings and opinion.relative_error <= _ADEQUATE

    def opinion_on(self, result: Result) -> Result:
        """The ensemble's result, taken further while it is unclear whether the two agree."""
        opinion = self.sweeps.result()
        for _ in range(_CLOSER_LOOKS):
            unclear = -2 * DISAGREE < gap(result, opinion) < -_SUSPECT or gap(result, opinion) > _SUSPECT
            if unclear and result.relative_error / 2 < opinion.relative_error < math.inf:
                self.sweeps.refine(opinion.relative_error / 2, 5 * self.sweeps.work + QUICK)
                opinion = self.sweeps.result()
        return opinion

    def judged(self, result: Result, opinion: Result) -> Result:
        question, figure = self._question, f"{opinion.probability:.3g} ± {opinion.std_error:.2g}"
        if gap(result, opinion) < -DISAGREE and not (opinion.warnings and question.out_of_time):
            mend = "Leave keep out" if question.keep else "Use method='ensemble'"
            warning = f"The estimate is too low: the ensemble, an independent method, finds {figure}. {mend}."
            interval = result.interval[0], max(result.interval[1], opinion.interval[1])
            return dataclasses.replace(result, interval=interval, warnings=[*result.warnings, warning])
        if gap(result, opinion) > DISAGREE or opinion.warnings or opinion.relative_error > VAGUE:
            found = f"finds {figure}" if opinion.probability else "finds no failure"
            mend = "Raise max_seconds" if question.out_of_time else "Try method='ensemble' with a larger max_runs"
            return unconfirmed(result, f"{found} and has not settled. {mend}.")
        # An error far below the goal comes from runs too few to have met the rare, large weights. It is claimed only
        # as far as the witness bears it out.
        uneven = result.details.get("effective_sample_size", math.inf) < EVEN * result.runs
        unvouched = (question.relative_error or 0.0) * (_UNEVEN_CLAIM if uneven else _CLAIM)
        error = result.probability * min(unvouched, opinion.relative_error)
        if error > result.std_error:
            result = dataclasses.replace(result, std_error=error, interval=log_interval(result.probability, error))
        return with_witness(result, opinion)


def gap(result: Result, other: Result) -> float:
    """By how many standard errors `result` is the higher. Weights are skewed, so logarithms are compared."""
    if not (result.probability and other.probability):
        return math.copysign(math.inf, result.probability - other.probability)
    return math.log(result.probability / other.probability) / math.hypot(result.relative_error, other.relative_error)


def with_witness(result: Result, witness: Result) -> Result:
    summary = (
        f"{witness.method} gives {witness.probability:.4g} ± {witness.std_error:.2g} "
        f"({100 * witness.relative_error:.2g}%), {abs(gap(result, witness)):.1f} standard errors away"
    )
    figures = {name: witness.to_dict()[name] for name in ("method", "probability", "std_error", "interval", "runs")}
    return dataclasses.replace(result, details=result.details | {"confirmation": {**figures, "summary": summary}})
