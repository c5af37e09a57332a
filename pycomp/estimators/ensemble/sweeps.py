"""The ensemble as a method: the sum of its strata, and what remains in doubt."""

import dataclasses
import functools
import math
from collections.abc import Iterator

from scipy import special

from pycomp.estimators.conclusion import log_interval, weighted_result
from pycomp.estimators.ensemble.stratum import STREAM, Stratum
from pycomp.estimators.ensemble.views import strata
from pycomp.estimators.question import Question
from pycomp.estimators.result import Result
from pycomp.estimators.trajectories import Trajectories
from pycomp.native.random import stream_key
from pycomp.stats.tally import Tally

# The kernel integrates hazards to this relative accuracy, which bounds that of sweeps that hardly differ.
_ACCURACY = 1e-5
# Weight that was lost where the model fails is of no account below this share of the standard error.
_MINOR_LOSS = 0.1


@dataclasses.dataclass(frozen=True)
class Ensemble:
    """A weighted ensemble with forced branching. It needs no committor and no tuning.

    Particles follow the true dynamics. At each step they branch on every kind of jump, with exact weights, and are
    merged so that rare states keep their share of the effort. `runs` and `max_runs` count the particles' steps.
    The result's `details["routes"]` gives the probability of each way to fail.

    Example:
        pc.estimate(plant, "ensemble", relative_error=0.05)
    """

    def estimate(self, question: Question) -> Result:
        """Answer `question`; `pc.estimate` calls this."""
        return Sweeps(question, Trajectories.of(question, "ensemble")).answer()


class Sweeps:
    """The sweeps of one estimate."""

    def __init__(self, question: Question, unbiased: Trajectories) -> None:
        self._question = question
        found = strata(unbiased.simulator, unbiased.event, stream_key(question.seed, STREAM))
        self._strata = [
            Stratum(question, views, functools.partial(self._besides, place), self._show)
            for place, views in enumerate(found)
        ]
        for stratum in self._strata:
            stratum.scout()

    @property
    def work(self) -> float:
        return sum(each.work for each in self._strata)

    @property
    def probability(self) -> float:
        return sum(each.totals.tally.mean for each in self._strata)

    def cost_of(self, goal: float) -> tuple[float, float]:
        """The steps and the work that such a relative error is projected to take."""
        if not (allowed := goal * self.probability / math.sqrt(len(self._strata))):
            return math.inf, math.inf
        costs = [(max(1.0, each.totals.error / allowed) ** 2, each.totals) for each in self._strata]
        return sum(factor * own.steps for factor, own in costs), sum(factor * own.work for factor, own in costs)

    def answer(self, afresh: bool = False) -> Result:
        """The estimate that the question asks for; if `afresh`, without the sweeps that have served a choice."""
        question, goal = self._question, self._question.relative_error
        for stratum in self._strata if afresh else ():
            stratum.discard()
        if goal is None:
            assert question.runs
            for stratum in self._strata:
                stratum.spend(question.runs / len(self._strata))
            return self.result() if question.stopped else dataclasses.replace(self.result(), runs=question.runs)
        # First for as long as a hopeless goal would get, which shows whether it is one.
        patience = question._work_allowed(math.inf, math.inf)
        self.refine(goal, self.work + patience, answering=True)
        if (allowed := question._work_allowed(*self.cost_of(goal))) > patience:
            self.refine(goal, allowed, answering=True)
        return self.result()

    def refine(self, goal: float, most_work: float, answering: bool = False) -> None:
        """Go on until the relative error is `goal` with no doubt left, or until `work` would pass `most_work`."""
        count = len(self._strata)
        for place, stratum in enumerate(self._strata):
            work, steps = most_work - self.work, self._question.max_runs - self._steps
            stratum.refine(goal / math.sqrt(count), work / (count - place), steps / (count - place), answering)

    def result(self) -> Result:
        sweeps = min(each.totals.tally.runs for each in self._strata)
        routes = [
            {"name": route.name, "probability": float(each.totals.levels[place, 0]) / each.totals.tally.runs}
            for each in self._strata
            for place, route in enumerate(each.views.routes[: each.views.failing_count])
            if each.views.owned[place]
        ]
        details = {"sweeps": sweeps, "steps": self._steps, "routes": routes}
        if not (mean := min(1.0, self.probability)):
            return weighted_result(Tally(self._steps), "ensemble", details=details)
        interval = log_interval(mean, self._error, float(special.stdtrit(max(1, sweeps - 1), 0.975)))
        return Result(mean, self._error, interval, self._steps, "ensemble", list(self._doubts()), details)

    def _doubts(self) -> Iterator[str]:
        mend = "Raise max_seconds." if self._question.out_of_time else "Allow more runs."
        for stratum in self._strata:
            totals, tally = stratum.totals, stratum.totals.tally
            if stratum.unsteady:
                yield (
                    f"The estimate rests on about {tally.effective_size:.0f} of {tally.runs} sweeps, so it may be too "
                    f"low and its interval too narrow. {mend}"
                )
            for name, bound in stratum.open_routes(totals):
                yield (
                    f"The sweeps went part of the way to {name!r}, and neither reached it nor ruled it out: it may "
                    f"add up to about {bound:.2g}. {mend}"
                )
            if (lost := totals.lost / tally.runs) > _MINOR_LOSS * self._error:
                yield f"The model gives an error in states of probability {lost:.2g} or less, which are left out."

    @property
    def _steps(self) -> int:
        return sum(each.steps for each in self._strata)

    @property
    def _error(self) -> float:
        return math.hypot(*(each.totals.error for each in self._strata), _ACCURACY * self.probability)

    def _besides(self, place: int) -> float:
        return sum(each.probability for other, each in enumerate(self._strata) if other != place)

    def _show(self) -> None:
        known = self.probability and all(each.totals.tally.runs > 1 for each in self._strata)
        estimate = (self.probability, self._error / self.probability) if known else ()
        goal, total = self._question.relative_error, self._question.runs
        if goal and known:
            total = max(self._steps, math.ceil(self.cost_of(goal)[0]))
        self._question.progress.update(self._steps, total, *estimate)
