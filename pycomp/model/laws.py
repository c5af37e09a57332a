"""The laws that an `@after` method may return. Their arguments may depend on parameters and on the state."""

from dataclasses import dataclass
from typing import Any


class Law:
    requirement = ""


@dataclass(frozen=True)
class Delay(Law):
    delay: Any
    requirement = "delay >= 0"


@dataclass(frozen=True)
class Exponential(Law):
    rate: Any
    requirement = "rate >= 0"


@dataclass(frozen=True)
class Weibull(Law):
    """Survival `exp(-(t / scale) ** shape)`."""

    shape: Any
    scale: Any
    requirement = "shape > 0 and scale > 0"


@dataclass(frozen=True)
class LogNormal(Law):
    """The logarithm of the delay is normal, with mean `mu` and standard deviation `sigma`."""

    mu: Any
    sigma: Any
    requirement = "a finite mu and sigma > 0"


@dataclass(frozen=True)
class Gamma(Law):
    """The mean is `shape * scale`."""

    shape: Any
    scale: Any
    requirement = "shape > 0 and scale > 0"


@dataclass(frozen=True)
class Uniform(Law):
    low: Any
    high: Any
    requirement = "0 <= low < high"


# Compiled code knows a law by its position here; 0 is a clock that is not running.
LAWS: tuple[type[Law], ...] = (Law, Delay, Exponential, Weibull, LogNormal, Gamma, Uniform)
