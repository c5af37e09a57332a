"""Importance sampling, and its adaptive form."""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pycomp.arguments import whole_number
from pycomp.engine.kernel.run import EVENTS, EXPOSURES
from pycomp.engine.simulator import Runs
from pycomp.errors import InputError
from pycomp.estimators.conclusion import weighted_result
from pycomp.estimators.importance.committors import Committor, check_committor, importance_function_for
from pycomp.estimators.importance.committors.importance_function import ImportanceFunction
from pycomp.estimators.question import Question
from pycomp.estimators.result import Result
from pycomp.estimators.trajectories import Stage, Trajectories
from pycomp.native.random import stream_key
from pycomp.parallel.workers import interruptibly
from pycomp.stats.tally import Tally

OBJECTIVES = ("cross-entropy", "variance")
MOST_EFFORT = 2  # each step has four times the budgets of set-up, so this takes seconds
# Limits on adapting: its share of the runs, their number, and the rows of journal that one stage may write.
_SHARE, _MOST_RUNS, _MOST_ROWS = 0.4, 12_800, 2_000_000
_FIRST_STAGE, _SMALLEST_STAGE = 100, 5  # runs: enough for a few failures, and too few to fit anything
_PILOT, _PILOT_SHARE = 200, 0.05  # runs that serve a decision, and their largest share of the budget
_TRUSTED_SIZE = 50  # the effective size from which a mean of weights is about normal
_POOR = 0.1  # a pilot whose effective size is below this share of its runs repays a better committor
# A committor computed from the model is corrected only if this many runs are still to come, and on this many.
_WORTH_CORRECTING, _CORRECTING_RUNS = 30_000, 1_000
# The guards of a solved committor make about half of its variance. They let runs meet a way to fail that U overlooks,
# and one large enough to matter is met in proportion to their strength and to the root of the runs. So when more runs
# than the first number are needed, guards are lightened by that root, down to the second.
_FULLY_GUARDED, _LIGHTEST = 20_000, 0.2
# That is done after this many runs, if their effective size is this share: if not, the guards are earning their cost.
_GUARDED_RUNS, _VERY_EVEN = 5_000, 0.75
_REFINING = 0.5  # units of 10 ns for each of 100 ns that the runs are to take: a twentieth of their time
_PROBE = 20  # runs that show how large a journal gets
# A fit has settled when a stage gains less cross-entropy than this plus its noise; under the second, runs are pooled.
_SETTLED_GAIN, _POOLED_GAIN = 0.05, 0.15
_GROWTH, _SETTLED_GROWTH = 1.2, 2.0  # of stages: runs under a poor bias are wasted
# A family starts where this share of the runs fails: fitting mends a weak bias far sooner than a strong one.
_FEWEST_FAILING, _MOST_FAILING = 0.05, 0.4
# The search for that start: its steps up and down, the bracket at which it ends, and its range of strengths.
_STRONGER, _WEAKER, _BRACKET, _WEAKEST, _STRONGEST = 1.8, 1.6, 1.2, 0.01, 100
# A committor that has not followed every mode gives rare, large weights, and a goal met in fewer runs misses them.
_LEAST_IF_PARTIAL = 5_000
EVEN = 0.4  # nor are they surely met, unless the effective size is this share of the runs
_UNEVEN = (
    "The modes were too many to explore in full, and the weights are uneven, so the estimate may be a little too low. "
    "Use the default method, which checks that."
)
_SECOND_OPINION = 1_000  # runs under a computed committor, which show a guessed one to be a few percent low


@dataclass(frozen=True)
class AIS:
    """Importance sampling whose committor is fitted to the runs as they come.

    Args:
        committor: "auto", "solved", "tree", "bc", "mps", "mcs", or a function of the model's state whose keyword
            defaults are fitted.
        objective: What the fit minimizes: "cross-entropy" or "variance".
        dimension: The most parameters that "mps" and "mcs" get; 8 by default.

    Example:
        >>> pc.estimate(plant, pc.AIS("mps"), runs=10_000)
    """

    committor: Committor = "auto"
    _: KW_ONLY
    objective: str = "cross-entropy"
    dimension: int | None = None

    def __post_init__(self) -> None:
        check_committor(self.committor)
        if self.objective not in OBJECTIVES:
            raise InputError(f"objective must be 'cross-entropy' or 'variance', not {self.objective!r}.")
        if self.dimension is not None:
            whole_number(self.dimension, "dimension")

    def estimate(self, question: Question) -> Result:
        """Answer the `question` that `pc.estimate` puts, with a `Result`."""
        sampling = Sampling(question, Trajectories.of(question, "ais"), self.committor, self.dimension)
        sampling.adapt(self.objective)
        return sampling.finish("ais")


@dataclass(frozen=True)
class ImportanceSampling:
    """Importance sampling from a committor as it is given, with no fitting.

    Args:
        committor: As for `AIS`.
    """

    committor: Committor = "auto"

    def __post_init__(self) -> None:
        check_committor(self.committor)

    def estimate(self, question: Question) -> Result:
        """Answer the `question` that `pc.estimate` puts, with a `Result`."""
        return Sampling(question, Trajectories.of(question, "is"), self.committor).finish("is")


class Sampling:
    """The stages of one estimate.

    Whether a stage's runs are pooled into the estimate is settled before they are made, which keeps it unbiased. Those
    made while a guessed family is still far off only serve the fit: their rare, huge weights would spoil the interval.
    """

    def __init__(
        self,
        question: Question,
        unbiased: Trajectories,
        committor: Committor,
        dimension: int | None = None,
        spent: int = 0,
        effort: int = 0,
    ) -> None:
        self.effort, self._may_lighten = effort, False
        self.question, self.unbiased, self.spent = question, unbiased, spent
        self.tally, self.stages = Tally(), list[Stage]()
        self._budget = question.runs or question.max_runs
        self._committor, self._dimension = committor, dimension
        self.importance = self._importance_function(committor, effort)
        if self.importance.approximate and effort < MOST_EFFORT and _PILOT_SHARE * self._budget >= _TRUSTED_SIZE:
            self._improve()

    def _importance_function(self, committor: Committor, effort: int) -> ImportanceFunction:
        question, unbiased = self.question, self.unbiased
        arguments = (unbiased.simulator, unbiased.event, self._dimension, effort, lambda: question.out_of_time)
        return interruptibly(importance_function_for, committor, question.model, *arguments)

    def _improve(self) -> None:
        """If a pilot's weights are poor, solve the committor with more effort, and keep the better of the two."""
        first, before = self.importance, self.pilot()
        if before.effective_size >= _POOR * before.runs or self.question.out_of_time:
            return
        self.effort += 1
        self.importance = self._importance_function(self._committor, self.effort)
        after = self.pilot()
        # A committor that misses a way to fail looks precise, and is low.
        if before.effective_size > 2 * after.effective_size and before.mean + 3 * before.std_error >= after.mean:
            self.importance = first

    def adapt(self, objective: str) -> None:
        if self.importance.informed:
            self._correct(objective)
        elif self.importance.parameters.size:
            self._fit(objective)

    def pilot(self) -> Tally:
        """A few runs that only serve decisions."""
        count = int(min(_PILOT, _PILOT_SHARE * self._budget))
        return Tally.of(self._stage(count, pooled=False, recorded=False).weights(self.unbiased.event))

    def finish(self, method: str, confirmed: bool = False) -> Result:
        if self._may_lighten:
            self._lighten()
        question, importance = self.question, self.importance
        # Where "auto" has fallen back on a family, it has no better committor to ask.
        second = None if importance.informed or self._committor == "auto" else self._second_opinion()
        if partial := importance.informed and not (importance.thorough or confirmed):
            question = dataclasses.replace(question, _least_runs=_LEAST_IF_PARTIAL)
        tally = self._sample(question)
        details = {
            "committor": importance.name,
            "parameters": importance.parameters.tolist(),
            "unpooled_runs": self.spent,
        }
        result = weighted_result(tally, method, self.spent, details)
        warnings = _disagreement(tally, second) if second else []
        if tally.hits and not confirmed:
            warnings += [warning for limit, warning in importance.doubts if tally.mean < limit]
            warnings += [_UNEVEN] if partial and tally.effective_size < EVEN * tally.runs else []
        return dataclasses.replace(
            result, warnings=result.warnings + warnings, _stages=tuple(stage for stage in self.stages if stage.runs)
        )

    @property
    def _made(self) -> int:
        return self.spent + self.tally.runs

    def _sample(self, question: Question) -> Tally:
        trajectories, first = dataclasses.replace(self.unbiased, importance=self.importance), self._made
        self.tally = question.sample(trajectories, self.tally, self.spent)
        self.stages.append(Stage(trajectories, first, self._made - first))
        return self.tally

    def _stage(self, count: int, pooled: bool, recorded: bool = True) -> Runs:
        trajectories, first = dataclasses.replace(self.unbiased, importance=self.importance), self._made
        record = EVENTS | EXPOSURES if recorded else 0
        runs = trajectories.interruptible_runs(first, count, record=record, failures_only=True)
        if pooled:
            self.tally += Tally.of(runs.weights(trajectories.event))
            self.stages.append(Stage(trajectories, first, count))
        else:
            self.spent += count
        self.question.progress.update(self._made, self.question.runs, self.tally.mean, self.tally.relative_error)
        return runs

    def _still_needed(self) -> float:
        if self.question.relative_error is None or not self.tally.hits:
            return self._budget - self._made
        return min(
            self._budget, self.tally.runs * ((self.tally.relative_error / self.question.relative_error) ** 2 - 1)
        )

    def _correct(self, objective: str) -> None:
        """Fit the corrections of a committor that is already good, or refine it, if enough runs are left to pay."""
        if self._budget < _WORTH_CORRECTING:
            return
        self._stage(_PILOT, pooled=True, recorded=False)
        if self._still_needed() < _WORTH_CORRECTING:
            return
        if not self.importance.parameters.size:
            work = self._still_needed() * dataclasses.replace(self.unbiased, importance=self.importance).work
            self.importance = interruptibly(self.importance.refined, _REFINING * work)
            # Kept runs are reweighted to other parameters, for which U is wrong.
            self._may_lighten = self.importance.thorough and self._is_even(EVEN) and not self.question.keep
            return
        from pycomp.estimators.importance.fitting import Evidence, fitted

        journals = [self._stage(_PROBE, pooled=True).journal]
        if count := min(_CORRECTING_RUNS, _PROBE * _MOST_ROWS // max(1, len(journals[0].rows))):
            journals.append(self._stage(count, pooled=True).journal)
        evidence = [
            each for journal in journals if (each := Evidence.of(journal, self.importance, self.unbiased.event))
        ]
        if sum(len(each.log_weights) for each in evidence) >= _TRUSTED_SIZE:
            self.importance = fitted(self.importance, evidence, objective)

    def _is_even(self, share: float) -> bool:
        return self.tally.effective_size >= share * self.tally.runs

    def _lighten(self) -> None:
        self._may_lighten = False
        self._sample(dataclasses.replace(self.question, runs=self.spent + _GUARDED_RUNS, relative_error=None))
        if self._is_even(_VERY_EVEN) and (needed := self._still_needed()) > _FULLY_GUARDED:
            self.importance = self.importance.with_guards(max(_LIGHTEST, math.sqrt(_FULLY_GUARDED / needed)))

    def _fit(self, objective: str) -> None:
        from pycomp.estimators.importance.fitting import Evidence, effective_size, first_strength, fitted

        limit = min(_MOST_RUNS, _SHARE * self._budget)
        evidence: list[Evidence] = []
        count, trusted = int(min(_FIRST_STAGE, limit / 8)), False
        self._find_start(first_strength(self.importance), count, limit / 2)
        while count >= _SMALLEST_STAGE and self._made + count <= limit and self._still_needed() > count:
            journal = self._stage(count, pooled=trusted).journal
            found = Evidence.of(journal, self.importance, self.unbiased.event)
            if found is None:
                count *= 2
                continue
            evidence.append(found)
            before, self.importance = self.importance.parameters, fitted(self.importance, evidence, objective)
            # A bias that is too strong hides its own heavy weights, but shows in a fit that keeps moving.
            size, gain = effective_size(found.log_weights), found.gain(before, self.importance.parameters)
            settled = abs(gain) < _SETTLED_GAIN + 0.5 * len(before) / size
            trusted = settled and size >= _TRUSTED_SIZE / 2 and abs(gain) < _POOLED_GAIN
            growth = min(_SETTLED_GROWTH if settled else _GROWTH, _MOST_ROWS / len(journal.rows))
            count = int(min(count * growth, max(count / 2, limit - self._made)))

    def _find_start(self, strength: float, count: int, limit: float) -> None:
        """Scale a family until some runs fail and most do not."""
        weak, strong = 0.0, np.inf
        while member := self.importance.at_strength(strength):
            self.importance = member
            searching = strong >= _BRACKET * weak and _WEAKEST < strength < _STRONGEST
            if count < _SMALLEST_STAGE or self._made + count > limit or not searching:
                return
            share = self._stage(count, pooled=False, recorded=False).failed(self.unbiased.event).mean()
            if _FEWEST_FAILING <= share <= _MOST_FAILING:
                return
            weak, strong = (strength, strong) if share < _FEWEST_FAILING else (weak, strength)
            strength = _STRONGER * weak if strong == np.inf else np.sqrt(weak * strong) if weak else strong / _WEAKER

    def _second_opinion(self) -> Tally | None:
        count = int(min(_SECOND_OPINION, _PILOT_SHARE * (self._budget - self._made)))
        if count < _TRUSTED_SIZE:
            return None
        unbiased = self.unbiased
        importance = self._importance_function("auto", 0)
        other = dataclasses.replace(unbiased, importance=importance, key=stream_key(self.question.seed, 1))
        self.spent += count
        return Tally.of(other.interruptible_runs(0, count).weights(unbiased.event))


def _disagreement(tally: Tally, second: Tally) -> list[str]:
    """A warning, if a short estimate under a committor computed from the model is clearly higher."""
    gap = second.mean - tally.mean
    if gap > 4 * math.hypot(tally.std_error, second.std_error) and gap > 0.01 * tally.mean:
        return [
            f"A short check with committor='auto' gives {second.mean:.3g} ± {second.std_error:.2g}, so this committor "
            "probably misses some ways to fail. Use committor='auto'."
        ]
    return []
