"""Each component taken alone: how likely it is to be down, from the rates in the initial state."""

from dataclasses import dataclass

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.compiler.formulas import RATE, WHEN, Jump
from pycomp.engine.simulator import Simulator
from pycomp.engine.workspace import status_offsets
from pycomp.methods.committors.ageing import timer_rates


@dataclass(frozen=True)
class Reliability:
    """Tables are by level of time left, and by status (of all components) or component."""

    down: np.ndarray  # [level, status]: the chance of being down when it matters
    further: np.ndarray  # [level, component]: how many more failures to expect, after those that `down` counts
    lasting: np.ndarray  # [level, component]: the share of the time left for which its present status lasts
    repair: np.ndarray  # by component
    rates: np.ndarray  # by transition
    start: np.ndarray  # the settled initial state


def reliability_of(simulator: Simulator, times_left: np.ndarray) -> Reliability:
    formulas, offsets = simulator.formulas, status_offsets(simulator.formulas)
    budgets = np.full((1, simulator.clock_count), np.inf)
    start = simulator.run(0, 0, 1, until=0.0, budgets=budgets, outputs=["end_states"]).end_states[0]
    values = np.concatenate([start, simulator.values[len(start) :]])
    nodes = [jump.formula[0] if jump.kind == RATE else jump.probability or ex.ZERO for jump in formulas.jumps]
    both = ex.evaluate([*nodes, *map(_at_most, nodes)], lambda leaf: values[simulator.layout.slots[leaf]])
    now, rates = np.maximum(np.nan_to_num(np.reshape(both, (2, -1)), posinf=0.0), 0.0)
    now[simulator.layout.timed] = rates[simulator.layout.timed] = timer_rates(simulator)[0]
    own: list[list[tuple[Jump, float, float]]] = [[] for _ in formulas.parts]
    for each in zip(formulas.jumps, rates, now, strict=True):
        own[each[0].part].append(each)
    down = np.zeros((len(times_left), offsets[-1]))
    further, repair = np.zeros((len(times_left), len(own))), np.zeros(len(own))
    for index, part in enumerate(formulas.parts):
        if any(part.failed):
            chain = _Chain(np.array(part.failed), own[index], int(start[1 + index]), times_left)
            down[:, offsets[index] : offsets[index + 1]] = chain.down
            further[:, index], repair[index] = chain.further, chain.repair
    return Reliability(down, further, 1 / (1 + np.outer(times_left, repair)), repair, rates, start)


def _at_most(rate: Node) -> Node:
    """The largest of a rate's branches: a standby component fails at its running rate when it matters."""
    branches = [each for each in ex.walk([rate], lambda each: each.op != "select") if each.op != "select"]
    return ex.combine(lambda a, b: ex.select(ex.below(a, b), b, a), [b for b in branches if not b.boolean], rate)


class _Chain:
    def __init__(
        self, failed: np.ndarray, jumps: list[tuple[Jump, float, float]], start: int, times: np.ndarray
    ) -> None:
        size = len(failed)
        rates, leaving_start = np.zeros((size, size)), np.zeros(size)
        for jump, rate, rate_now in jumps:
            if jump.kind != WHEN and jump.target >= 0:
                rates[list(jump.sources), jump.target] += rate
                leaving_start[jump.target] += rate_now * (start in jump.sources)
        np.fill_diagonal(rates, 0.0)
        # With several failed statuses, such as hidden and then under repair, their stays add up.
        exits = rates[failed].sum(axis=1)
        repaired = rates[failed][:, ~failed].any()
        self.repair = 1 / np.sum(1 / exits[exits > 0]) if repaired else 0.0
        window = -np.expm1(-self.repair * times) / self.repair if self.repair else times
        self.down = np.ones((len(times), size))
        among, out = rates[~failed][:, ~failed], rates[~failed].sum(axis=1)
        matrix = np.eye(len(out)) + window[:, None, None] * (np.diag(out) - among)
        into_failed = window[:, None] * rates[~failed][:, failed].sum(axis=1)
        self.down[:, ~failed] = np.linalg.solve(matrix, into_failed[..., None])[..., 0]
        self.further = (self.down - self.down[:, [start]]).clip(0) @ leaving_start * (times - window)
        by_rates = self.down.copy()
        for jump, chance, _ in jumps:
            if jump.kind == WHEN and jump.target >= 0 and not failed[jump.target]:
                called_on = (1 - chance) * by_rates[:, jump.target] + chance * by_rates[:, jump.fails_to]
                for source in jump.sources:
                    # A running component stays so while it matters; an idle one is started.
                    self.down[:, source] = np.maximum(self.down[:, source], called_on)
