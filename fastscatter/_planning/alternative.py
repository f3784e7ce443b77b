"""Checks on the alternative that a study is planned for: one scatter and one size per group."""

from typing import Any

import numpy as np

from .._util import checks
from .._util.limits import check_dimensions
from .._util.typing import Array


def scatter_roots(scatters: Any) -> Array:
    """The (m, k, k) Cholesky factors of two or more scatter matrices. Numbers mean k = 1."""
    if isinstance(scatters, str | dict) or not np.iterable(scatters):
        raise TypeError(f"scatters must be a sequence of k × k matrices, not {scatters!r}.")
    matrices = list(scatters)
    if len(matrices) < 2:
        raise ValueError(f"scatters must hold at least two matrices, but it has {len(matrices)}.")
    first = np.array(matrices[0], dtype=object).shape
    k = first[0] if first else 1
    if k == 0 or (len(first) == 1 and k > 1):
        raise ValueError(
            f"scatters[0] has shape {first}. Pass one k × k matrix for each group, such as "
            "[np.eye(2), 1.5 * np.eye(2)]."
        )
    check_dimensions(len(matrices), k)
    return np.array([checks.cholesky(f"scatters[{i}]", s, k) for i, s in enumerate(matrices)])


def sizes_for(sizes: Any, m: int) -> Array:
    """One size for each of `m` groups. A single number serves them all."""
    checked = checks.group_sizes(sizes if np.iterable(sizes) else [sizes] * m)
    if len(checked) != m:
        raise ValueError(
            f"sizes has {len(checked)} entries, but scatters has {m}. Give one size per group, "
            "or one number for all."
        )
    return checked
