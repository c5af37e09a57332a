"""A portfolio of loans in three grades, which fails when its defaults lose more than a threshold."""

import pycomp as pc
from pycomp.arguments import positive_number, whole_number

GRADES = (1.0, 2.0, 4.0)
LOSSES = (1, 4, 9, 16, 25)


def build(obligors: int = 30, default: float = 1e-3, threshold: float = 100.0) -> pc.Threshold:
    """The obligors take the losses in turn, and in turn default with 1, 2 and 4 times the probability `default`."""
    numbers = range(whole_number(obligors, "obligors"))
    default = positive_number(default, "default", below=1 / max(GRADES))
    return pc.Threshold(
        [LOSSES[number % len(LOSSES)] for number in numbers],
        [default * GRADES[number % len(GRADES)] for number in numbers],
        threshold,
    )
