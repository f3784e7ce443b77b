"""The van der Waerden null in batched NumPy. The baseline for `null_distribution`."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

BATCH_CELLS = 2**17  # normals at a time, so that a batch stays in cache


def numpy_null_distribution(
    sizes: Sequence[int], k: int, n_resamples: int, rng: int | np.random.Generator | None
) -> np.ndarray:
    """Like the kernel, it draws float32 signs and sums the scores in float64."""
    rng = np.random.default_rng(rng)
    counts = np.asarray(sizes)
    n, starts = counts.sum(), np.cumsum(counts) - counts
    scores = 2 * gammaincinv(k / 2, np.arange(1, n + 1) / (n + 1))
    batch = max(BATCH_CELLS // (n * k), 1)
    null = np.empty(n_resamples)
    for first in range(0, n_resamples, batch):
        count = min(batch, n_resamples - first)
        dealt = rng.permuted(np.broadcast_to(scores, (count, n)), axis=1)
        z = rng.standard_normal((count, k, n), dtype=np.float32)
        z *= np.sqrt(dealt.astype(np.float32) / np.einsum("bkn,bkn->bn", z, z))[:, None]
        groups = np.split(z, starts[1:], axis=2)
        sums = np.stack([group @ group.mT for group in groups], axis=1, dtype=np.float64)
        d = sums / counts[:, None, None] - sums.sum(axis=1, keepdims=True) / n
        traces = np.add.reduceat(dealt, starts, axis=1) / counts - scores.mean()
        traceless = np.einsum("bmij,bmij->bm", d, d) - np.einsum("bmii->bm", d) ** 2 / k
        # L = 2k and J = k(k + 2).
        null[first : first + count] = (traces**2 / k + traceless) @ counts / 2
    return null
