"""Mixes committors: one for each route to failure, or a partial graph's and the fault tree's.

Under the balance heuristic (Veach and Guibas, "Optimally combining sampling techniques for Monte Carlo rendering") a
run is drawn under one bias, and weighted by the mixture of all their densities, so its weight is never much above the
one that the best would give it. Here the same law is had step by step: each rate is the mean of its biased values,
weighted by how likely each bias is, given the run so far. The kernel weights the run for the factors that it was
really given, so the estimate is unbiased although those likelihoods are only kept roughly.
"""

import copy
import math
from typing import Self

import numpy as np

from pycomp.engine.kernel.hazards import read_each_rate
from pycomp.engine.kernel.run import RECENT, Bias, Run, as_run
from pycomp.engine.simulator import Simulator
from pycomp.estimators.importance.committors.computed import (
    ComputedImportanceFunction,
    Corrections,
    coming_hazard,
    corrected,
)
from pycomp.estimators.importance.committors.scores import SCORES, nearest_score, tilted_score, total_mass
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Record, Struct, address, address_of, call_hook

_DRIFT = 0.1  # the factors are renewed when the members' shares may have moved by this much
_LEAST_SHARE = 1e-30  # so that a member can always come back
_HEEDED = 1e-3  # a member with a smaller share cannot ask for its factors to be renewed


class _Member(Struct):
    bias: Bias
    score: int
    tilt: int  # a hook that writes to `tilts` its bias on a random value, or 0
    tilts: Floats
    jumps: Ints  # the transitions that it biases
    jump_count: int
    prior: float
    share: float
    factors: Floats  # by transition
    refresh: float
    excess: float  # of its total rate over the true one
    failing: float  # its chance that the last demand fails


class _Mixture(Struct):
    members: _Member
    count: int
    corrections: Corrections
    rates: Floats  # by transition, as last read
    tilts: Floats
    # The run that the shares are for, and where it stood at the last call.
    job_tag: int
    index: int
    time: float
    fired: int
    demanded: int
    budget: float
    spent: float


_as_mixture = _Mixture.at


class MixedImportanceFunction(ComputedImportanceFunction):
    """`shares` are the parts of the runs that the members get."""

    def __init__(self, simulator: Simulator, members: list[ComputedImportanceFunction], shares: np.ndarray) -> None:
        super().__init__(simulator, fitted=any(each.parameters.size for each in members))
        self.members, self.shares = members, shares / shares.sum()
        self.name = "solved" if all(each.name == "solved" for each in members) else "mixture"

    def with_guards(self, share: float) -> Self:
        changed = super().with_guards(share)
        changed.members = [each.with_guards(share) for each in self.members]
        return changed

    def refined(self, work: float) -> Self:
        changed = copy.copy(self)
        changed.members = [each.refined(work * share) for each, share in zip(self.members, self.shares, strict=True)]
        return changed

    def bias(self) -> Record:
        biases = [each.bias() for each in self.members]
        hooks, always = {"update": _update_factors(), "odds": _odds(), "draw": _draw()}, any(b.always for b in biases)
        return Record(Bias, **hooks, keys=self.status_keys, always=always, data=self._record(biases))

    def score(self) -> tuple[int, Record]:
        scores = [each.score() for each in self.members]
        record = self._record([Record(Bias, data=data) for _, data in scores])
        record.members["score"] = [hook for hook, _ in scores]
        return _score(), record

    def _record(self, biases: list[Record]) -> Record:
        members, size = np.zeros(len(biases), _Member.dtype), len(self.simulator.formulas.jumps)
        factors = np.ones((len(biases), size))
        for row, member, bias, own in zip(members, self.members, biases, factors, strict=True):
            row["bias"], row["factors"] = bias.address, address_of(own)
            row["jumps"], row["jump_count"] = address_of(member.random_jumps), len(member.random_jumps)
            if self.simulator.formulas.draws and (hook := member.tilts()):
                row["tilt"], row["tilts"] = hook, address_of(bias.data.tilts)
        members["prior"] = self.shares
        scratch = {"rates": np.zeros(size), "tilts": np.zeros(len(SCORES))}
        record = Record(_Mixture, members=members, count=len(members), corrections=self.corrections(), **scratch)
        # These must live as long as their addresses.
        vars(record)["held"] = (self, biases, factors)
        return record


@inner
def _catch_up(run: Run, mixture: _Mixture) -> None:
    """Weight each member's share by its likelihood of what has happened since the last call."""
    members, demands, total = mixture.members, run.unit_count + run.timer_count, 0.0
    if mixture.job_tag != run.job_tag or mixture.index != run.index:
        mixture.job_tag, mixture.index, mixture.demanded = run.job_tag, run.index, 0
        mixture.time, mixture.fired = run.values[0], run.fired
        for k in range(mixture.count):
            members[k].share, members[k].excess = members[k].prior, 0.0
            for at in range(members[k].jump_count):
                members[k].factors[members[k].jumps[at]] = 1.0
    # A demand that fails draws a new budget, and spends none.
    failed = run.budgets[demands] != mixture.budget and run.spent[demands] == mixture.spent
    # Only the first of the transitions of an instant can be a random one.
    jump = run.recent[mixture.fired & (RECENT - 1)] if 0 < run.fired - mixture.fired <= RECENT else run.jump_count
    random, elapsed = jump < run.jump_count and mixture.rates[jump] > 0, run.values[0] - mixture.time
    for k in range(mixture.count):
        member = members[k]
        member.share *= math.exp(min(max(-member.excess * elapsed, -300.0), 300.0)) if elapsed else 1.0
        member.share *= member.factors[jump] if random else 1.0
        if mixture.demanded:
            member.share *= member.failing if failed else 1 - member.failing
        total += member.share
    for k in range(mixture.count):
        members[k].share = max(members[k].share / total, _LEAST_SHARE) if 0 < total < math.inf else members[k].prior
    mixture.time, mixture.fired, mixture.demanded = run.values[0], run.fired, 0


@inline
def _ask(run: Run, member: _Member, hook: int, argument: int) -> float:
    bias, run.bias = run.bias, member.bias
    answer = call_hook(hook, address(run), argument)
    run.bias = bias
    return answer


@callback(HOOK)
def _update_factors(run_address: int, _: int) -> float:
    run = as_run(run_address)
    mixture, factors, refresh = _as_mixture(run.bias.data), run.factors, math.inf
    members, corrections = mixture.members, mixture.corrections
    _catch_up(run, mixture)
    for k in range(mixture.count):
        run.factors, run.refresh = members[k].factors, math.inf
        _ask(run, members[k], members[k].bias.update, 0)
        refresh = min(refresh, run.refresh) if members[k].share > _HEEDED else refresh
    run.factors, run.refresh = factors, refresh
    for index in range(run.unit_count):
        read_each_rate(run, run.units[index])
    for at in range(corrections.jump_count):
        jump = corrections.jumps[at]
        timer = corrections.timer_of[jump]
        rate = coming_hazard(run, run.timers[timer].state) if timer >= 0 else run.rates[jump]
        mixture.rates[jump], factors[jump] = rate if rate < math.inf else 0.0, 1.0
    mean = 0.0
    for k in range(mixture.count):
        member = members[k]
        member.excess = 0.0
        for at in range(member.jump_count):
            jump = member.jumps[at]
            factors[jump] += member.share * (member.factors[jump] - 1)
            member.excess += mixture.rates[jump] * (member.factors[jump] - 1)
        mean += member.share * member.excess
    for k in range(mixture.count):
        member = members[k]
        member.excess -= mean
        # One that expects fewer jumps than the others gains on them while none comes.
        if member.excess < 0:
            wait = math.log1p(_DRIFT / member.share) / -member.excess
            run.refresh = min(run.refresh, run.values[0] + max(wait, 1e-12 * run.horizon))
    for at in range(corrections.jump_count):
        jump = corrections.jumps[at]
        factors[jump] = corrected(corrections, jump, factors[jump])
    return 0.0


@callback(HOOK)
def _odds(run_address: int, jump: int) -> float:
    run = as_run(run_address)
    mixture, transition, demands = _as_mixture(run.bias.data), run.transitions[jump], run.unit_count + run.timer_count
    chance, failing, working = run.values[transition.outcome + transition.reset_count], 0.0, 0.0
    _catch_up(run, mixture)
    for k in range(mixture.count):
        member = mixture.members[k]
        odds = _ask(run, member, member.bias.odds, jump) * chance / (1 - chance)
        member.failing = odds / (1 + odds)
        failing, working = failing + member.share * member.failing, working + member.share / (1 + odds)
    mixture.demanded, mixture.budget, mixture.spent = 1, run.budgets[demands], run.spent[demands]
    return corrected(mixture.corrections, jump, failing / working * (1 - chance) / chance)


@callback(HOOK)
def _draw(run_address: int, draw: int) -> float:
    run = as_run(run_address)
    mixture = _as_mixture(run.bias.data)
    _catch_up(run, mixture)
    for place in range(len(SCORES)):
        mixture.tilts[place] = 0.0
    for k in range(mixture.count):
        member, total = mixture.members[k], 1.0
        if member.tilt:
            _ask(run, member, member.tilt, draw)
            total = total_mass(member.tilts)
        for place in range(len(SCORES)):
            if member.tilt:
                member.tilts[place] /= total
            mixture.tilts[place] += member.share * (member.tilts[place] if member.tilt else 1.0)
    score = tilted_score(run, mixture.tilts)
    for k in range(mixture.count):
        member = mixture.members[k]
        member.share *= (
            max(member.tilts[nearest_score(score - 0.25)], member.tilts[nearest_score(score + 0.25)])
            if member.tilt
            else 1.0
        )
    return score


@callback(HOOK)
def _score(values: int, data: int) -> float:
    mixture, total = _as_mixture(data), 0.0
    for k in range(mixture.count):
        total += math.exp(call_hook(mixture.members[k].score, values, mixture.members[k].bias.data))
    return math.log(min(total, 1.0))
