"""Compares estimates with independent answers."""

import math


def assert_agrees(result, answer, answer_error=0.0):
    """Within four standard errors of the two figures combined."""
    assert abs(result.probability - answer) <= 4 * math.hypot(result.std_error, answer_error), (result, answer)


def sigma_over_p(result):
    return result.relative_error * math.sqrt(result.runs)
