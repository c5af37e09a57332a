"""`estimate`: checks the question, finds the method and times it."""

import dataclasses
import importlib
import time
from typing import Any

from pycomp.arguments import chosen_seed, positive_number, whole_number
from pycomp.engine.workers import Workers
from pycomp.errors import InputError, suggestion
from pycomp.methods.progress import Progress
from pycomp.methods.question import Method, Question
from pycomp.methods.result import Result

DEFAULT_RELATIVE_ERROR = 0.01

# By name, so that only the method in use is imported.
METHODS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "auto": ("auto", "Auto", {}),
    "mc": ("crude", "MonteCarlo", {}),
    "ais": ("adaptive", "AIS", {}),
    "ips": ("particles", "IPS", {}),
    "smc": ("particles", "SMC", {}),
    "ips+m": ("particles", "IPSM", {}),
    "splitting": ("particles", "Splitting", {}),
    "pmc": ("permutation", "PMC", {}),
    "pmc-anti": ("permutation", "PMC", {"anti": True}),
    "turnip": ("permutation", "Turnip", {}),
    "turnip-anti": ("permutation", "Turnip", {"anti": True}),
    "gs": ("permutation", "GeneralizedSplitting", {}),
}


def estimate(
    model: Any,
    method: str | Method = "auto",
    runs: int | None = None,
    relative_error: float | None = None,
    horizon: float | None = None,
    event: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    *,
    keep: bool = False,
    max_runs: int = 100_000_000,
    progress: bool = True,
) -> Result:
    """Estimate the probability that `model` fails by the horizon.

    It makes `runs` runs if given, and otherwise goes on until the standard error is `relative_error` (0.01) times
    the estimate, or until `max_runs`. `event` counts one failure event only. A seed gives the same digits for any
    number of `workers`.
    """
    started = time.perf_counter()
    if relative_error is not None:
        relative_error = positive_number(relative_error, "relative_error", below=1)
    question = Question(
        model,
        runs=None if runs is None else whole_number(runs, "runs"),
        relative_error=(relative_error or DEFAULT_RELATIVE_ERROR) if runs is None else None,
        seed=chosen_seed(seed),
        max_runs=whole_number(max_runs, "max_runs"),
        horizon=None if horizon is None else positive_number(horizon, "horizon"),
        event=event,
        keep=keep,
        workers=Workers(workers),
        progress=Progress(progress),
    )
    try:
        result = method_named(method).estimate(question)
    finally:
        question.progress.close()
    warnings = list(result.warnings)
    if question.relative_error and result.probability and result.relative_error > question.relative_error:
        warnings.append(
            f"Stopped after {result.runs:,} runs, short of a relative error of {question.relative_error:g}. "
            "Raise max_runs or use another method."
        )
    return dataclasses.replace(result, seconds=time.perf_counter() - started, seed=question.seed, warnings=warnings)


def method_named(method: str | Method) -> Method:
    if isinstance(method, str):
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
        module, name, options = METHODS[method]
        return getattr(importlib.import_module(f"pycomp.methods.{module}"), name)(**options)
    if isinstance(method, type) or not hasattr(method, "estimate"):
        raise InputError(f"method must be a name such as 'mc' or an object such as pc.AIS(), not {method!r}.")
    return method
