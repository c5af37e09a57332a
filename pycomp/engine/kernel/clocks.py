"""Which clock rings next, by a tournament tree, and the budgets of hazard that clocks spend."""

from pycomp.engine.kernel.run import Run
from pycomp.native.jit import inline
from pycomp.native.random import exponential


@inline
def schedule(run: Run, clock: int, time: float) -> None:
    due, winners = run.due, run.winners
    due[clock] = time
    node = (run.leaves + clock) >> 1
    while node:
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = left if due[left] <= due[right] else right
        node >>= 1


@inline
def next_clock(run: Run) -> int:
    return run.winners[1]


@inline
def renew(run: Run, clock: int) -> None:
    run.budgets[clock] = exponential(run.stream)


@inline
def spend(run: Run, clock: int, biased: float, nominal: float) -> None:
    """Account for a time without a jump: its likelihood ratio is exp(biased - nominal)."""
    run.budgets[clock] = max(0.0, run.budgets[clock] - biased)
    run.spent[clock] += nominal
    run.log_weight += biased - nominal
