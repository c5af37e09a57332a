"""Checks that importance sampling has not missed a way to fail. Its own error estimate cannot see that."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from pycomp.methods.committors.reliability import reliability_of
from pycomp.methods.tally import Tally
from pycomp.methods.trajectories import Stage

if TYPE_CHECKING:
    from pycomp.structures import FaultTree

_CUT_SETS = 2_000
_RUNS = 1_000
_WORTH_A_WARNING = 0.05
# A cut set counts as missed only if it was sampled this many times less often than its share.
_SLACK = 10


def missed_cut_sets(tree: "FaultTree", stage: Stage) -> list[str]:
    """A warning, if cut sets that ought to matter are absent from the stage's first failing runs."""
    trajectories, simulator = stage.trajectories, stage.trajectories.simulator
    parts = simulator.formulas.parts
    place = {part.name: index for index, part in enumerate(parts)}
    cuts = [sorted(cut) for cut in itertools.islice(tree.cut_sets(), _CUT_SETS) if cut and all(n in place for n in cut)]
    members = np.zeros((len(cuts), len(parts)), bool)
    for row, cut in zip(members, cuts, strict=True):
        row[[place[name] for name in cut]] = True
    shares = _expected_shares(stage, members)
    runs = trajectories.runs(stage.first, min(stage.runs, _RUNS), outputs=["end_states"])
    statuses = runs.end_states[runs.failed(trajectories.event), 1 : 1 + len(parts)].astype(int)
    intact = np.column_stack([~np.array(part.failed or [False])[statuses[:, k]] for k, part in enumerate(parts)])
    unseen = np.all(intact.astype(np.float32) @ members.T > 0, axis=0)
    by_chance = shares @ np.exp(-shares * len(intact) / _SLACK)
    if shares[unseen].sum() - by_chance < _WORTH_A_WARNING:
        return []
    worst = [index for index in np.argsort(-shares) if unseen[index]][:3]
    named = "; ".join(", ".join(cuts[index]) for index in worst)
    return [
        f"Cut sets that should make up roughly {shares[unseen].sum():.0%} of the probability were hardly sampled "
        f"({named}). The estimate may be far too low; check it with another method."
    ]


def _expected_shares(stage: Stage, members: np.ndarray) -> np.ndarray:
    """Each cut set's rough share: its frequency for independent components, times its chance of lasting long enough."""
    simulator = stage.trajectories.simulator
    horizon = simulator.process.horizon
    known = reliability_of(simulator, np.array([horizon]))
    states = np.tile(known.start, (len(members), 1))
    down, offset = np.zeros(members.shape[1]), 0
    for index, part in enumerate(simulator.formulas.parts):
        if any(part.failed):
            states[members[:, index], 1 + index] = part.failed.index(True)
            down[index] = known.down[0, offset + int(known.start[1 + index])]
        offset += max(1, len(part.failed))
    probes = simulator.run(
        0, 0, len(states), states=states, budgets=np.full((len(states), simulator.clock_count), np.inf)
    )
    repair = members @ known.repair
    with np.errstate(divide="ignore"):
        log_shares = members @ np.log(np.maximum(down, 1e-300)) + np.log1p(repair * horizon) - repair * probes.end_times
    shares = np.exp(log_shares - log_shares.max(initial=-700)) * probes.failed(stage.trajectories.event)
    return shares / shares.sum() if shares.any() else shares


def disagreement(tally: Tally, second: Tally) -> list[str]:
    """A warning, if a short estimate under a committor computed from the model is clearly higher."""
    gap = second.mean - tally.mean
    if gap > 4 * math.hypot(tally.std_error, second.std_error) and gap > 0.1 * tally.mean:
        return [
            f"A short check with committor='auto' gives {second.mean:.3g} ± {second.std_error:.2g}, so this committor "
            "probably misses some ways to fail. Use committor='auto'."
        ]
    return []
