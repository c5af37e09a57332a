"""An estimated probability, with what is needed to judge and repeat it."""

import math
import os
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Result:
    """`interval` is a 95% confidence interval. `details` holds what is particular to the method, as JSON values."""

    probability: float
    std_error: float
    interval: tuple[float, float]
    runs: int
    method: str
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    seed: int | None = None
    # Ctrl-C stopped the runs before the goal was met.
    partial: bool = False
    # The `Stage`s whose runs' mean is the estimate, if it is one: with them any run can be made again.
    _stages: tuple[Any, ...] = field(default=(), compare=False)

    @property
    def relative_error(self) -> float:
        return self.std_error / self.probability if self.probability else math.inf

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values."""
        return {
            "probability": self.probability,
            "std_error": self.std_error,
            "interval": list(self.interval),
            "runs": self.runs,
            "seconds": self.seconds,
            "seed": self.seed,
            "method": self.method,
            "partial": self.partial,
            "warnings": list(self.warnings),
            "details": self.details,
        }

    def save(self, path: str | os.PathLike[str], model: Any = None) -> None:
        """Write one file for `pc.load`. Particle and permutation methods need the `model` that was estimated."""
        from pycomp.methods.archive import write_archive
        from pycomp.methods.origin import origin_of

        write_archive(path, {"result": self.to_dict(), "origin": origin_of(self, model).to_dict()})

    def __str__(self) -> str:
        low, high = self.interval
        headline = (
            f"{self.probability:.4g} ± {self.std_error:.2g} ({100 * self.relative_error:.2g}%)"
            if self.probability
            else f"below {high:.3g}"
        )
        rows = [
            ("probability", headline),
            ("95% interval", f"[{low:.4g}, {high:.4g}]"),
            ("method", self.method),
            ("runs", f"{self.runs:,} in {self.seconds:.3g} s, seed {self.seed}"),
            *(("warning", warning) for warning in self.warnings),
        ]
        return "\n".join(f"{label:<14}{text}" for label, text in rows)

    __repr__ = __str__
