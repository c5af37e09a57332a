"""`estimate`: checks the question, finds the method and times it."""

import dataclasses
import time
from typing import Any

from pycomp.arguments import chosen_seed, positive_number, whole_number
from pycomp.engine.workers import Workers
from pycomp.methods.progress import Progress
from pycomp.methods.question import Method, Question
from pycomp.methods.registry import method_named
from pycomp.methods.result import Result

DEFAULT_RELATIVE_ERROR = 0.01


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
        if keep:
            from pycomp.analysis.kept import keep_runs

            result = keep_runs(result, question)
    finally:
        question.progress.close()
    warnings = list(result.warnings)
    if question.relative_error and result.probability and result.relative_error > question.relative_error:
        warnings.append(
            f"Stopped after {result.runs:,} runs, short of a relative error of {question.relative_error:g}. "
            "Raise max_runs or use another method."
        )
    return dataclasses.replace(result, seconds=time.perf_counter() - started, seed=question.seed, warnings=warnings)
