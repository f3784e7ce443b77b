"""The refit for `compare`: in a few small groups, single rows are permuted and centred again."""

from collections.abc import Iterator

import numpy as np

from fastscatter_kernels.random.resampling import draw_permutations

from .._blocks import residuals
from .._blocks.design import Design
from .._blocks.encoder import Encoder
from .._blocks.reading import Reader
from .._blocks.scoring import fit_scoring
from .._blocks.summary import Summary
from .._data.rows.base import Rows
from .._inference.aligning import aligned_in_columns
from .._inference.arms import with_single_arms
from .._inference.floors import floor_of_rows
from .._inference.looks import Looking
from .._inference.parts import looks_for
from .._inference.refit import HEAVY_TIES, RefitLimits, suits_design, suits_residuals
from .._inference.tally import reaches
from .._util.typing import Array

# They are stricter than the rank test's. bench.random_designs studies the level within them.
_LIMITS = RefitLimits(range(6, 150), most_groups=10, most_ties=HEAVY_TIES / 2, skew_level=0.02)
_MOST_COLUMNS_PER_ROW = 2  # of the smallest group: as far as that study goes
_MOST_CELLS = 50_000  # n × k. By `cost`, the first 199 draws then take a third of a second


def refit_if_suited(rows: Rows, design: Design, reader: Reader) -> Looking | None:
    """The looks at permutations of single rows, or None where blocks should be permuted."""
    is_narrow = rows.k <= _MOST_COLUMNS_PER_ROW * rows.sizes.min()
    is_affordable = rows.n * rows.k <= _MOST_CELLS
    if rows.groups.has_gaps or not (is_narrow and is_affordable):
        return None
    if not suits_design(_LIMITS, design, rows.groups):
        return None
    permutations = OfRows(rows, reader)
    scoring = permutations.encoder.scoring
    y, squares = scoring.whiten(permutations.residuals[None])
    ordered = np.sort(squares[0])
    tied = float(reaches(ordered[:-1], ordered[1:]).mean())
    if not suits_residuals(_LIMITS, tied, y[0].T, rows.sizes):
        return None
    looks = looks_for(permutations.names, reader.hypothesis)
    looks = with_single_arms(looks, np.sqrt(1 - rows.sizes / rows.n))
    return Looking(permutations, looks, scoring)


class OfRows:
    """Permutations of the residuals, in which each group is one block."""

    method = "permutation"

    def __init__(self, rows: Rows, reader: Reader) -> None:
        self.sizes = rows.sizes
        self.floor = floor_of_rows(rows.sizes)
        self.residuals = np.concatenate([z[0] for z in rows.map_groups(reader, 1)], axis=1)
        pool = aligned_in_columns(self.residuals.T, self.sizes)
        self.pool = residuals.centre(pool.T[None].copy(), reader.damping)[0]
        scoring = fit_scoring(self.pool[None])
        self.encoder = Encoder(reader, scoring)
        self.names = list(Summary.of(self.encoder, self.encoder.encode(self.pool)).features)
        scores = scoring.distance_scores(scoring.whiten(self.pool[None])[1])
        # A score's sum of squares over single rows bounds that between groups.
        self._units = {name: np.sqrt(rows.n * each.var()) + 1e-30 for name, each in scores.items()}
        self.cells = 8 * rows.n * rows.k + 2 * len(self.sizes) * rows.k**2
        self.cost = 30.0 * rows.n * rows.k + 0.2 * rows.n * rows.k**2 + 10_000 * len(self.sizes)

    def contrasts(self, seed: int, draws: range) -> Iterator[tuple[str, Array]]:
        n = self.pool.shape[1]
        orders = np.empty((len(draws), n), np.int64)
        draw_permutations(seed, draws.start, n, orders)
        by_group = []
        for stop, size in zip(self.sizes.cumsum(), self.sizes, strict=True):
            z = self.pool[:, orders[:, stop - size : stop]].swapaxes(0, 1).copy()
            if draws.start == 0:
                z[0] = self.residuals[:, stop - size : stop]
            z = self.encoder.reader.centre(z)
            z *= np.sqrt(size / (size - 1))  # so that groups of any size agree on average
            by_group.append(self.encoder.encode(z))
        shares = (self.sizes / n).astype(np.float32)
        roots = np.sqrt(self.sizes, dtype=np.float32)
        for name in self.names:
            means = np.stack([features[name] for features in by_group], axis=1)
            contrasts = (means - (shares @ means)[:, None]) * roots[:, None]
            if len(shares) == 2:  # the second contrast is a multiple of the first
                contrasts = contrasts[:, :1] / np.sqrt(shares[1])
            yield name, contrasts / self._units.get(name, 1.0)
