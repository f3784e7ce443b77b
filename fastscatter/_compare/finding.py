"""The entry and the direction in which the groups of each data set differ most."""

import math
from collections.abc import Callable

import numpy as np

from fastscatter_kernels.statistics.looks import EIGENVALUE

from .._blocks.scoring import Scoring
from .._blocks.triangles import as_matrices, leading_vectors
from .._inference.evidence import Evidence
from .._inference.parts import Look
from .._inference.table import Table
from .._util.typing import Array


def find_entries(evidence: Evidence) -> list[tuple[int, int]]:
    """The positions of the two columns whose tested contrast is largest."""
    places, contrasts = evidence.scoring.layout.places, evidence.contrasts
    names = [name for name in ("spreads", "marginals", "columns") if name in places]
    squares = (contrasts * contrasts).sum(axis=1) * evidence.scoring.weights
    entries = []
    for b, choice in enumerate(evidence.strongest("entry", names).tolist()):
        row = column = int(squares[b, places[names[choice]]].argmax())
        if names[choice] == "columns":
            row = (math.isqrt(8 * column + 1) - 1) // 2
            column -= row * (row + 1) // 2
        entries.append((column, row))
    return entries


def find_directions(
    evidence: Evidence, scoring: Scoring, contrasts_of: Callable[[str], Array] | None
) -> Array:
    """(sets, k): unit vectors of weights for the standardised columns.

    ``contrasts_of(feature)`` gives the contrasts (sets, arms, entries) that choose them.
    """
    sets, k = len(evidence.looks), scoring.whiteners.shape[2]
    names = [name for name in ("whitened", "columns") if name in scoring.layout.places]
    vectors = np.zeros((sets, k))
    if names and contrasts_of:
        choices = evidence.strongest("direction", names)
        for choice in set(choices.tolist()):
            leading = _leading(contrasts_of(names[choice]))
            if names[choice] == "whitened":
                leading = (leading[:, None] @ scoring.whiteners)[:, 0]
            np.copyto(vectors, leading, where=choices[:, None] == choice)
    vectors[:, 0] += ~vectors.any(axis=1)
    largest = vectors[np.arange(sets), np.abs(vectors).argmax(axis=1)]
    return vectors / np.copysign(np.sqrt(np.vecdot(vectors, vectors)), largest)[:, None]


def _leading(contrasts: Array) -> Array:
    """The leading eigenvector, in the arm where its eigenvalue is largest."""
    sets, n_arms, width = contrasts.shape
    largest = contrasts[:, 0]
    if n_arms > 1:
        table = Table([Look("matrix", EIGENVALUE, 1.0)], {"matrix": slice(0, width)})
        values = table.of_contrasts(contrasts[:, :, None], np.empty((1, width), np.float32))
        largest = contrasts[np.arange(sets), values[:, 0].argmax(axis=1)]
    return leading_vectors(as_matrices(largest))
