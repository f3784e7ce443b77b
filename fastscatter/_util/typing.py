"""Type aliases shared by the API modules."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
