"""A function along a piece of flow, known by its values at seven Chebyshev points."""

import numpy as np

from pycomp.engine.kernel.run import SAMPLES
from pycomp.native.jit import inline
from pycomp.native.structs import Floats

POINTS = (1 - np.cos(np.pi * np.arange(SAMPLES) / (SAMPLES - 1))) / 2
TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * POINTS - 1, SAMPLES - 1)).copy()
# To the coefficients of the integral from 0, divided by its upper limit.
TO_MEAN = (np.linalg.inv(np.vander(POINTS, increasing=True)) / np.arange(1, SAMPLES + 1)[:, None]).copy()


@inline
def coefficient(matrix: np.ndarray, order: int, samples: Floats) -> float:
    """Samples count from the first, so that a constant gives no rounding noise. Order 0 adds it back."""
    total = samples[0] if order == 0 else 0.0
    for point in range(1, SAMPLES):
        total += matrix[order, point] * (samples[point] - samples[0])
    return total
