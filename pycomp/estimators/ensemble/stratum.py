"""The sweeps of one stratum: pilots grow until they agree, and fresh sweeps then give the estimate and its error."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import closing

from pycomp.compiler import expression as ex
from pycomp.estimators.ensemble.learning import Experience
from pycomp.estimators.ensemble.routes import Route
from pycomp.estimators.ensemble.sweeping import Plan, Totals
from pycomp.estimators.ensemble.views import Views
from pycomp.estimators.question import Question
from pycomp.native.random import stream_key

# Sweeps are skewed. With this many, of this spread or less relative to their mean, Student's interval holds.
_SWEEPS, _WIDEST_SPREAD = 24, 0.55
# An answer has twice as many as a check needs: one heavy sweep in twenty is then seldom missed.
_SWEEPS_OF_AN_ANSWER = 48
# Wider sweeps must be more, by Cochran's rule: this many times the fourth power of the spread.
_SKEW_RULE = 24
# Pilots come in rounds of this many, and each round has from this to this many times the steps of the last.
_PILOTS, _LEAST_GROWTH, _GROWTH = 4, 1.7, 3.0
# The steps of a sweep: enough at first to fill the bins of a small model, and at most what its history can hold.
_LEAST_BUDGET, _MOST_BUDGET = 1_500, 400_000
# The particles of a generation in the first scouting sweep, which shows how long runs are, and at most in the second.
_NARROW, _WIDE = 8, 128
# The common course has this share of the steps, and this many particles at least.
_BULK_SHARE, _LEAST_BULK = 0.1, 2.0
# With a fixed number of steps, the pilots take at most this share.
_PILOT_SHARE = 0.4
# Shares of the estimate that are of no account: the weight of a particle in which the model fails, and an open route.
_NEGLIGIBLE, _MINOR = 1e-3, 0.05
# A level that this many sweeps share evenly has been reached for certain.
_SOLID = 6
# A flux that falls below this share over the last cells of a distance has not come up against a limit.
_FALLING = 0.9
STREAM = 13


def _moves_by_jumps(route: Route) -> bool:
    """A flow passes through every value on its way, but a jump can land beside those that fail."""
    return not any(leaf.op == "flow" for leaf in ex.leaves(route.conditions))


class Stratum:
    """`totals` holds the sweeps since the last pilot, which no choice of allocation has seen.

    `others()` is the probability of the other strata. Errors are judged against the whole.
    """

    def __init__(self, question: Question, views: Views, others: Callable[[], float], show: Callable[[], None]) -> None:
        self._question, self.views, self._others, self._show = question, views, others, show
        self._key, self._experience = stream_key(question.seed, STREAM, views.free), Experience(views)
        self.totals, self._pilots, self._discarded = Totals(), Totals(), Totals()
        self._budget, self._calibrated = float(_LEAST_BUDGET), False

    @property
    def probability(self) -> float:
        return self.totals.tally.mean if self.totals.tally.runs else self._experience.probability

    @property
    def steps(self) -> int:
        return self.totals.steps + self._discarded.steps

    @property
    def work(self) -> float:
        return self.totals.work + self._discarded.work

    def scout(self) -> None:
        """Two sweeps show where the bins are, and a round of pilots how much passes through them."""
        self._learn(Plan(self.views, self._key, _NARROW, _LEAST_BULK, self._others()), 1)
        length = self._experience.length
        if self._question.stopped:
            return
        width = min(max(2 * _LEAST_BUDGET / length, _NARROW), _WIDE)
        self._learn(Plan(self.views, self._key, width, _LEAST_BULK, self.probability + self._others()), 1)
        self._budget = max(_LEAST_BUDGET, _LEAST_BULK / _BULK_SHARE * length / 2) / _GROWTH
        self._learn(self._plan(), _PILOTS)

    def discard(self) -> None:
        self._discarded, self.totals = self._discarded + self.totals, Totals()

    def spend(self, steps: float) -> None:
        """Take about this many steps in all."""
        while self.steps + _PILOTS * _GROWTH * self._budget < _PILOT_SHARE * steps and self._can_grow:
            self._grow()
        left = max(steps - self.steps, (1 - _PILOT_SHARE) * steps)
        count = max(_SWEEPS_OF_AN_ANSWER, math.ceil(left / _MOST_BUDGET))
        self._budget *= left / count * self._pilots.tally.runs / (self._pilots.steps + 1)
        self._budget = min(self._budget, _MOST_BUDGET)
        self._sample(count)

    def refine(self, goal: float, work: float, steps: float, answering: bool) -> None:
        """Go on until the relative error is `goal` with no doubt left, within this much more work and steps."""
        widest, work, steps = min(_WIDEST_SPREAD, goal * math.sqrt(4 * _SWEEPS)), work + self.work, steps + self.steps
        while not (self._question.stopped and self.totals.tally.runs):
            seen = self.totals if self.totals.tally.runs else self._pilots
            count, spread = seen.tally.runs, self._spread(seen)
            affordable = count * min((work - self.work) / seen.work, (steps - self.steps) / (seen.steps + 1))
            # Sweeps that have been made are not given up lightly, and a few pilots cannot judge a minor route.
            width = spread / widest / (2 if seen is self.totals else 1)
            opened = self.open_routes(seen, _MINOR if seen is self.totals else 1.0)
            growth = _GROWTH if opened or not self._calibrated else min(_GROWTH, max(_LEAST_GROWTH, width**2))
            unsettled = opened or not self._calibrated or width > 1
            if unsettled and self._can_grow and affordable > growth * (_PILOTS + _SWEEPS):
                self._grow(growth)
            elif seen is self._pilots:
                self._sample(_SWEEPS)
            else:
                # The goal is tested between a few large stages: stopping at the first lucky dip would spoil coverage.
                shortfall = (self._relative(seen.error, seen) / goal) ** 2
                wanted = max(count * shortfall, _SKEW_RULE * spread**4, answering * _SWEEPS_OF_AN_ANSWER)
                if wanted <= count or not seen.tally.hits or affordable < count / 4:
                    return
                self._sample(int(min(3 * count, max(count / 4, 1.1 * wanted - count), affordable)))

    @property
    def unsteady(self) -> bool:
        return self.totals.tally.runs < max(_SWEEPS, _SKEW_RULE * self._spread(self.totals) ** 4)

    def open_routes(self, totals: Totals, share: float = _MINOR) -> list[tuple[str, float]]:
        """A route is open if a front still moves along it: only a few sweeps reach some level, with a flux that could
        matter. Such a flux bounds what lies beyond it. An easier way to the route's end closes no front."""
        found, count = [], totals.tally.runs
        for route, flux, squares in zip(self.views.routes, totals.levels, totals.squares, strict=True):
            unsure = flux**2 < min(count / 2, _SOLID) * squares
            # The front may be within the last cell, as when a drawn value must fall in a narrow band.
            unsure[1] |= (unsure[0] or not flux[0]) and flux[1] < _FALLING * flux[3] and _moves_by_jumps(route)
            if (bound := flux[unsure].max(initial=0.0) / count) > share * (totals.tally.mean + self._others()):
                found.append((route.name, min(1.0, float(bound))))
        return found

    def _spread(self, totals: Totals) -> float:
        """The standard deviation of one sweep, relative to the whole probability."""
        return self._relative(totals.tally.std_error * math.sqrt(totals.tally.runs), totals)

    def _relative(self, amount: float, totals: Totals) -> float:
        whole = totals.tally.mean + self._others()
        return amount / whole if whole else 1e9

    @property
    def _can_grow(self) -> bool:
        return (self._budget < _MOST_BUDGET or not self._calibrated) and not self._question.stopped

    def _plan(self) -> Plan:
        experience = self._experience
        bulk = max(_LEAST_BULK, _BULK_SHARE * self._budget / experience.length)
        guess = experience.probability + self._others()
        return Plan(
            self.views, self._key, self._budget, bulk, guess, _NEGLIGIBLE * guess, *experience.allocation(guess)
        )

    def _grow(self, growth: float = _GROWTH) -> None:
        self.discard()
        self._budget *= growth
        self._learn(self._plan(), _PILOTS)
        self._calibrated = True

    def _numbers(self, count: int) -> Iterator[tuple[int]]:
        first = self._discarded.tally.runs + self.totals.tally.runs
        return ((number,) for number in range(first, first + count))

    def _learn(self, plan: Plan, count: int) -> None:
        self._pilots = Totals()
        with closing(self._question.workers.map(plan.pilot, self._numbers(count))) as pilots:
            for pilot in pilots:
                self._experience.add(pilot)
                self._pilots += pilot.totals
                self._discarded += pilot.totals
                self._show()
                if self._question.stopped:
                    break

    def _sample(self, count: int) -> None:
        question, task = self._question, functools.partial(Plan.sweep, self._plan())
        try:
            with closing(question.workers.accumulate(task, self._numbers(count), self.totals)) as sums:
                for self.totals in sums:
                    self._show()
                    if self._question.stopped and self.totals.tally.runs > 1:
                        break
        except KeyboardInterrupt:
            if self.totals.tally.runs < 2 or not question.allows_partial:
                raise
            question.workers.interrupt()
