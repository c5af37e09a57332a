"""`estimate`: checks the question, finds the method and times it."""

import dataclasses
import math
import os
import time
from collections.abc import Iterable
from typing import Any

from pycomp.arguments import chosen_seed, positive_number, whole_number
from pycomp.errors import InputError, SimulationError
from pycomp.estimators.interruption import Reports, marked_partial
from pycomp.estimators.measures.catalogue import UNRELIABILITY, Measure, measure_named
from pycomp.estimators.origin import origin_asked
from pycomp.estimators.question import Method, Question
from pycomp.estimators.registry import method_named
from pycomp.estimators.result import Result
from pycomp.inspection.checker import checking
from pycomp.model.system import System
from pycomp.native.ahead import on_all_cores
from pycomp.parallel.time_limit import time_limit
from pycomp.parallel.workers import Workers

DEFAULT_RELATIVE_ERROR = 0.01
_NO_TIME = (
    "max_seconds={:g} passed before there was any estimate, since the model's runs are long. Raise it, or shorten "
    "the runs: a nearer horizon, or fewer frequent transitions."
)
_CUT_SHORT = "Long runs were abandoned at max_seconds, so the method may not have made its checks. Raise max_seconds."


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
    measure: str = "unreliability",
    times: Iterable[float] | None = None,
    keep: bool = False,
    max_runs: int = 100_000_000,
    progress: bool = True,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    confirm: bool = True,
    max_seconds: float | None = None,
) -> Result:
    """Estimate the probability that a model fails by its horizon, however small it is, or another measure.

    Args:
        model: A `System`, `MarkovChain`, `Network`, `FlowNetwork`, `Threshold` or `FaultTree`.
        method: "auto" solves a small Markov chain, and otherwise samples and has a second method confirm. Or "exact";
            "mc" (crude Monte Carlo), "ais" (importance sampling), "ensemble"; the particle methods "ips", "smc",
            "ips+m" and "splitting"; for static models "pmc", "pmc-anti", "turnip", "turnip-anti" and "gs"; or an
            object such as `AIS("tree")`.
        runs: Make exactly this many runs, whatever the error. The default then always samples.
        relative_error: Without `runs`, go on until the standard error is this share of the estimate; 0.01 by default.
        horizon: The mission time, in place of the model's. `math.inf` asks which competing event comes first.
        event: Count only the failure event of this name. For the unreliability, the others still end a run.
        seed: Repeats a result's digits, with any `workers` or `executor`. By default one is drawn, and reported.
        workers: The number of threads; all cores by default.
        measure: "unreliability", the chance of having been down by the horizon; "unavailability", that of being down
            at it; "mean-unavailability", the share of it spent down (PFDavg); "steady-unavailability", that share in
            the long run; "frequency", of going down (PFH); or "mttf", the mean time to first going down.
        times: Give the measure at each of these too, as the result's `curve`. The last is the horizon.
        keep: Keep the failing runs, for the result's `reweight`, `sensitivity`, `cut_sets` and others.
        max_runs: Give up on `relative_error` after this many runs, with a warning.
        progress: Show progress on a terminal.
        executor: A Dask client or a `concurrent.futures` executor to make the runs.
        checkpoint: A file from which the same call goes on where an earlier one was stopped.
        confirm: False leaves out the ensemble's check of the default and the particle methods, as for a sweep.
        max_seconds: Return the result so far after this long, with a warning if it is short of the goal.

    Returns:
        A `Result`. Read its `warnings` before you rely on it. Ctrl-C returns the estimate so far with `partial` set,
        or is raised if there is none yet.

    Example:
        result = pc.estimate(pc.systems.load("heated-room"), relative_error=0.05, seed=1)
        result.value, result.interval, result.warnings
    """
    started, asked = time.perf_counter(), measure_named(measure)
    if relative_error is not None:
        relative_error = positive_number(relative_error, "relative_error", below=1)
    horizon, dates = _checked_times(asked, horizon, times)
    reports = Reports(progress)
    question = Question(
        model,
        runs=None if runs is None else whole_number(runs, "runs"),
        relative_error=(relative_error or DEFAULT_RELATIVE_ERROR) if runs is None else None,
        seed=chosen_seed(seed),
        max_runs=whole_number(max_runs, "max_runs"),
        horizon=None if horizon == math.inf else horizon,
        event=event,
        keep=keep,
        workers=Workers(workers, executor),
        progress=reports,
        allows_partial=True,
        confirm=confirm,
        max_seconds=None if max_seconds is None else positive_number(max_seconds, "max_seconds"),
    )
    estimator, file = method_named(method), None
    name: str | None = method if isinstance(method, str) else type(method).__name__
    if keep:
        from pycomp.analysis.kept import check_keepable

        check_keepable(question, estimator)
    if asked is not UNRELIABILITY or dates or horizon == math.inf:
        from pycomp.estimators.measures.measured import Measured

        # What it shows on the way is of other questions, and no estimate so far.
        estimator, name = Measured(estimator, asked.name, dates, asked.has_horizon and horizon == math.inf), None
    with checking(model, horizon if asked.has_horizon else math.inf, asked.absorbing) as findings:
        if checkpoint is not None:
            from pycomp.estimators.resumption import with_checkpoint

            question, file = with_checkpoint(question, estimator, checkpoint, seed_given=seed is not None)
        try:
            with time_limit(question.max_seconds) as limit:
                result = _answer(question, estimator, reports, name)
        except KeyboardInterrupt:
            if not limit.enforced:
                raise
            raise SimulationError(_NO_TIME.format(max_seconds)) from None
        finally:
            reports.close()
            if file:
                file.save()
    if limit.enforced:
        result = dataclasses.replace(result, warnings=[_CUT_SHORT + " No runs are kept." * keep, *result.warnings])
    elif question.workers.interrupted:
        result = marked_partial(result, resumable=file is not None, keep=keep)
    if not (result._stages and name):
        origin = (result.method == "exact" and result._origin) or origin_asked(model, horizon, event)
        if origin:
            origin = dataclasses.replace(origin, horizon=(horizon or origin.horizon) if asked.has_horizon else None)
        fields: dict[str, Any] = {"origin" if hasattr(result, "origin") else "_origin": origin}
        result = dataclasses.replace(result, **fields)
    warnings = [*result.warnings, *question.shortfall(result), *([file.failure] if file and file.failure else [])]
    parts = model.components.values() if isinstance(model, System) else ()
    return dataclasses.replace(
        result,
        seconds=time.perf_counter() - started,
        seed=question.seed,
        warnings=[*warnings, *dict.fromkeys(text for part in parts for text in getattr(part, "_caveats", ()))],
        details=result.details | ({"findings": [each.to_dict() for each in findings]} if findings else {}),
        time_unit=getattr(model, "time_unit", ""),
    )


def _checked_times(measure: Measure, horizon: Any, times: Any) -> tuple[float | None, tuple[float, ...]]:
    """The horizon, and the curve's times, which then end with it."""
    if isinstance(horizon, float) and horizon == math.inf:
        if times is not None or (measure.has_horizon and measure is not UNRELIABILITY):
            raise InputError(
                "An infinite horizon goes with the unreliability, and with no times. For the long run, ask for "
                "measure='steady-unavailability' or 'mttf'."
            )
    elif horizon is not None:
        horizon = positive_number(horizon, "horizon")
    if times is None:
        return horizon, ()
    if not measure.has_horizon:
        raise InputError(f"The measure {measure.name!r} does not depend on the time. Leave out times.")
    if isinstance(times, str) or not isinstance(times, Iterable) or not (times := list(times)):
        raise InputError(f"times must be a list of times, such as [10, 100, 1000], not {times!r}.")
    name = "Each time of a curve, which starts after time 0,"
    dates = sorted({*(positive_number(each, name) for each in times), *([horizon] if horizon else [])})
    if horizon and dates[-1] > horizon:
        raise InputError(f"The time {dates[-1]:g} is after the horizon, {horizon:g}. Leave out horizon.")
    return dates[-1], tuple(dates)


def _answer(question: Question, estimator: Method, reports: Reports, name: str | None) -> Result:
    result = None
    try:
        with on_all_cores(question.workers.count > 1):
            result = estimator.estimate(question)
        if question.keep and not question.workers.interrupted:
            from pycomp.analysis.kept import keep_runs

            result = keep_runs(result, getattr(estimator, "question_of_runs", lambda same: same)(question))
    except KeyboardInterrupt:
        question.workers.interrupt()
        result = result or (reports.result(name) if name else None)
        if result is None:
            raise
    return result
