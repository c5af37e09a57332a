"""What the committors that are computed from the model share: guards on their factors, and a few parameters by
which adaptation corrects those that rest on a fault tree."""

import copy
import functools
import math
from typing import Self

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.formulas import RATE
from pycomp.engine.kernel.hazards import read_each_rate
from pycomp.engine.kernel.run import Run
from pycomp.engine.kernel.timer_hazards import DELAY, age_at, cumulative_hazard
from pycomp.engine.simulator import Simulator
from pycomp.estimators.importance.committors.importance_function import Factors, ImportanceFunction, Situations
from pycomp.native.jit import inline, inner
from pycomp.native.structs import Floats, Ints, Record, Struct, address

# No transition is made rarer than this, and no demand fails more surely: a wrong U then costs variance only.
LEAST_FACTOR, _MOST_ODDS = 0.025, 100.0
_RATE_SLACK = 1.3  # a rate may be this far above the one assumed before its boost is cut
_MOST_MADE_UP = 100.0  # a timer's boost grows by at most this where its hazard is below the one assumed


class Corrections(Struct):
    jumps: Ints
    jump_count: int
    timer_of: Ints  # by transition, or -1
    least: float  # of a factor
    boost: Floats  # by transition, if any is fitted: multiplies the excess of a factor over 1
    damping: Floats  # the same for the inverse of a factor below 1
    rates_vary: int


class ComputedImportanceFunction(ImportanceFunction):
    """If it is `fitted`, its parameters are the logarithms of a boost and a damping for each name of transition."""

    informed = True
    bounds = (-1.5, 1.5)
    # The share of their full strength that the floors on U and on a factor have.
    guards = 1.0

    def __init__(self, simulator: Simulator, fitted: bool) -> None:
        super().__init__(simulator)
        names, self._group = np.unique(
            [j.name.rpartition(".")[2] for j in simulator.formulas.jumps], return_inverse=True
        )
        self.parameters = np.zeros(2 * len(names) if fitted else 0)
        rates = [jump.formula[0] for jump in simulator.formulas.jumps if jump.kind == RATE]
        self._rates_vary = any(leaf.continuous or leaf.op == "variable" for leaf in ex.leaves(rates))

    def with_guards(self, share: float) -> Self:
        changed = copy.copy(self)
        changed.guards = share
        return changed

    def corrections(self) -> Record:
        jumps, timed = self.simulator.formulas.jumps, self.simulator.layout.timed
        timer_of = np.full(len(jumps), -1, np.int64)
        timer_of[timed] = np.arange(len(timed))
        record = Record(
            Corrections,
            jumps=self.random_jumps,
            jump_count=len(self.random_jumps),
            timer_of=timer_of,
            least=self.guards * LEAST_FACTOR,
            rates_vary=self._rates_vary,
        )
        if self.parameters.size:
            record.boost, record.damping = (each[self._group] for each in np.exp(self.parameters).reshape(2, -1))
        return record

    def tilts(self) -> int:
        """A hook that writes U after each score of a random value to `tilts` in the data of its bias; or 0."""
        return 0

    def factors(self, situations: Situations) -> Factors:
        damped = situations.factor < 1
        parameter = self._group[situations.jump] + damped * (len(self.parameters) // 2)
        with np.errstate(divide="ignore"):
            excess = np.log(np.where(damped, 1 / situations.factor, situations.factor) - 1) - self.parameters[parameter]
        # Situations whose factors are within a few percent share a class.
        level = np.rint(20 * np.clip(excess, -12, 80)).astype(np.int64) + 240
        codes = level * len(self.parameters) + parameter
        present = np.bincount(codes) > 0
        level, parameter = np.divmod(np.flatnonzero(present), len(self.parameters))
        return Factors((np.cumsum(present) - 1)[codes], functools.partial(_log_factors, (level - 240) / 20, parameter))


def _log_factors(excess: np.ndarray, parameter: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sign = np.where(parameter < len(parameters) // 2, 1.0, -1.0)
    size = np.logaddexp(0, excess + parameters[parameter])
    slopes = np.zeros((len(excess), len(parameters)))
    slopes[np.arange(len(excess)), parameter] = -sign * np.expm1(-size)
    return sign * size, slopes


@inline
def read_rates(run: Run, corrections: Corrections) -> None:
    """Bring `run.rates` up to date. All units are closed while the factors are renewed."""
    if corrections.rates_vary:
        for index in range(run.unit_count):
            read_each_rate(run, run.units[index])


@inline
def corrected_factor(run: Run, corrections: Corrections, jump: int, ratio: float, assumed_rate: float) -> float:
    """The factor for a transition that multiplies U by `ratio`, where U was computed with `assumed_rate`, or 0.

    Boosting a rate that is in truth twice the assumed one would make failures late in the run so rare that the
    variance is infinite. So it is the biased rate that is kept, rather than the factor.
    """
    if ratio > 1 and assumed_rate > 0:
        if corrections.timer_of[jump] >= 0:
            actual = coming_hazard(run, run.timers[corrections.timer_of[jump]].state)
            ratio = 1 + (ratio - 1) * (min(_MOST_MADE_UP, assumed_rate / actual) if 0 < actual < math.inf else 1.0)
        elif corrections.rates_vary and run.rates[jump] > _RATE_SLACK * assumed_rate:
            ratio = 1 + (ratio - 1) * _RATE_SLACK * assumed_rate / run.rates[jump]
    return corrected(corrections, jump, ratio)


@inline
def corrected_odds(corrections: Corrections, jump: int, ratio: float, chance: float) -> float:
    return min(corrected(corrections, jump, ratio), max(1.0, _MOST_ODDS * (1 - chance) / chance))


@inline
def corrected(corrections: Corrections, jump: int, factor: float) -> float:
    factor = max(factor, corrections.least) if factor == factor else 1.0
    if not address(corrections.boost):
        return factor
    if factor > 1:
        return 1 + corrections.boost[jump] * (factor - 1)
    return 1 / (1 + corrections.damping[jump] * (1 / factor - 1)) if factor < 1 else 1.0


@inner
def coming_hazard(run: Run, law: Floats) -> float:
    """A timer's mean hazard rate until the next refresh."""
    if law[0] <= DELAY:
        return 0.0
    age, stretch = run.values[0] - law[3], min(run.refresh, run.horizon) - run.values[0]
    return (cumulative_hazard(law, age + stretch, run.special) - cumulative_hazard(law, age, run.special)) / stretch


@inner
def typical_rate(law: Floats, horizon: float, special: Ints) -> float:
    """The constant rate that stands for a random law: it has the same chance over the horizon, if that is small."""
    hazard = cumulative_hazard(law, horizon, special)
    return hazard / horizon if hazard < 1 else 1 / age_at(law, 1.0, special)
