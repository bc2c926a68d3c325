"""Matrix kernels. They know about rates and probabilities, and nothing about models.

============================  ====================================================================
chains                        fundamental matrices and stationary laws, with no subtraction
reduction                     from time to distance: rates +1 and -1
bands, excursions             the exits of a strip, their star product, and ceilings
riccati                       Psi, as the limit of ever wider bands
flux, records                 crossings and highest levels, at many levels at once
exponentials, series          matrix exponentials, and power series of matrices
inversion, contours           from a Laplace transform to a time
rational                      a cheap copy of a costly transform
estimates                     values with errors, and the cache of samples
============================  ====================================================================

Nothing in this package is public interface.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300
"""Probabilities below this are too near underflow to keep their relative accuracy."""
