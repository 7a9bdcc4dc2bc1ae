"""Names for the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# In quotes, so that numpy.random is loaded only to simulate.
Rng: TypeAlias = "np.random.Generator"
