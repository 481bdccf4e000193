"""Integrating a posterior's many local parameters out, and exploring the few global ones.

These modules import SciPy, so import them only inside a fit.
"""

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
