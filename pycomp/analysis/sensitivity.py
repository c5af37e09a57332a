"""Derivatives of the probability: the mean of each run's weight times the derivative of its log-likelihood."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycomp.analysis.likelihood import Likelihood
from pycomp.analysis.listing import Ranking, with_error
from pycomp.analysis.parameters import parameters_in
from pycomp.analysis.sample import Sample
from pycomp.analysis.skeletons import Term
from pycomp.analysis.support import checked_ratios, growth
from pycomp.errors import InputError

_STEP = 1e-5
_LARGEST_CHANGE = 1e-2


@dataclass(frozen=True)
class Effect:
    """`elasticity` is the percentage by which the probability changes when the parameter's `value` rises by 1%."""

    value: float
    derivative: float
    derivative_error: float
    elasticity: float
    elasticity_error: float


class Sensitivity(Ranking[str, Effect]):
    _headings = ("parameter", "value", "elasticity", "derivative")

    def _row(self, key: str, value: Effect) -> Sequence[str]:
        elasticity = with_error(value.elasticity, value.elasticity_error)
        return key, f"{value.value:g}", elasticity, with_error(value.derivative, value.derivative_error)


def sensitivity(sample: Sample, at: Mapping[str, float], names: Sequence[str], warnings: list[str]) -> Sensitivity:
    weights, made = sample.weights(at), sample.skeletons.made
    scale = float(weights.max())
    weights = weights / scale
    terms: dict[str, list[Term]] = defaultdict(list)
    for term in sample.skeletons.terms:
        for name in parameters_in(term.formula):
            terms[name].append(term)
    effects, edges = {}, []
    for name in names:
        own = replace(sample.skeletons, terms=tuple(terms[name]))
        likelihood = Likelihood(own, at, [name])
        scores, step = _scores(likelihood, name, at[name], weights > 0)
        if scores is None or _at_edge(Likelihood(own, sample.nominal, at), name, at, step, sample.names.jumps):
            edges.append(name)
            continue
        slopes = weights * scores
        slope, relative = float(slopes.sum()), float(slopes.sum() / weights.sum())
        spread = math.sqrt(max(0.0, slopes @ slopes - slope**2 / made) / (made * max(1, made - 1)))
        relative_error = float(np.linalg.norm(slopes - relative * weights) / weights.sum())
        value = at[name]
        effects[name] = Effect(
            value, slope * scale / made, spread * scale, value * relative, abs(value) * relative_error
        )
    if edges:
        warnings = [
            *warnings,
            f"No derivative is given for {', '.join(edges)}: the least change makes an impossible outcome possible, "
            "which no kept run can show. Estimate with a value slightly inside the range.",
        ]
    return Sensitivity(sorted(effects.items(), key=lambda entry: -abs(entry[1].elasticity)), warnings)


def _scores(likelihood: Likelihood, name: str, value: float, live: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Central differences of the runs' log-likelihoods, which are smooth, by a step that changes them little."""
    step = _STEP * (abs(value) or 1.0)
    while value - step < value < value + step and step > 1e-200:
        logs, _ = likelihood.log_ratios({name: np.array([value - step, value + step])})
        logs[~live] = 0.0
        if np.abs(logs).max() <= _LARGEST_CHANGE:
            return (logs[:, 1] - logs[:, 0]) / ((value + step) - (value - step)), step
        step /= 30
    return None, step


def _at_edge(likelihood: Likelihood, name: str, at: Mapping[str, float], step: float, jumps: list[str]) -> bool:
    read = parameters_in(root for term in likelihood.terms for root in term.formula)
    values = {other: np.full(2, at[other]) for other in read} | {name: at[name] + np.array([-step, step])}
    try:
        _, shifts = checked_ratios(likelihood, values, jumps)
    except InputError:
        return True
    return any(np.isinf(growth(shift)).any() for shift in shifts)
