"""Short names for the array types that pass between stages."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Codes = NDArray[np.int32]
Floats = NDArray[np.float64]
# Hashes are int64 too: Numba turns a mix of int64 and uint64 into float64.
Ints = NDArray[np.int64]
