"""Where the groups differ: the entry, the direction, and each group's spread in that direction."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._contrast import Contrast
from ..._design.plan import Tier
from ..._rows.base import Rows
from ..._statistics import residuals
from ..._statistics.comparison import parts
from ..._statistics.comparison.features import Features
from ..._statistics.comparison.reading import Reader
from ..._statistics.comparison.scoring import MOST_COLUMNS, Scoring
from ..._statistics.triangles import order_of, triangle
from ..._util.typing import Array

Plain = dict[tuple[str, str], float]  # each look's own p-value, by its part and its feature
_KRYLOV_STEPS = 32
_PROJECTED_ROWS = 1 << 17
_PRIOR_BLOCKS = 6  # that a group's variance borrows from all groups
_TRIM = 0.075


class Spreads(NamedTuple):
    """A log spread for each of some blocks."""

    logs: Array
    groups: Array
    strata: Array
    weights: Array


def find_entry(contrasts: Features, scoring: Scoring, plain: Plain) -> tuple[int, int]:
    """The positions of the two columns, from the data's contrasts (1, arms, width)."""
    k = contrasts["spreads"].shape[2]
    if _stronger(plain, "entry", "spreads", "columns") == "spreads" or "columns" not in contrasts:
        squares = parts.standardised_squares(contrasts["spreads"], scoring.entry_weights[:k])
        return (int(squares.argmax()),) * 2
    squares = parts.standardised_squares(contrasts["columns"], scoring.entry_weights[k:])
    row, column = divmod(int(triangle(k)[0][squares.argmax()]), k)
    return column, row


def notes_on_width(k: int, has_more_rows: bool) -> tuple[str, ...]:
    """What the parts leave out. `has_more_rows` than a matrix for each block can span."""
    if k <= MOST_COLUMNS:
        return ()
    entry = (
        f"With over {MOST_COLUMNS:,} columns, the entry part looks at each column's spread, and at "
        "no correlation."
    )
    span = f"Shape and direction are sought in the span of {MOST_COLUMNS:,} rows."
    return (entry, span) if has_more_rows else (entry,)


def _stronger(plain: Plain, part: str, *features: str) -> str:
    return min(features, key=lambda feature: plain.get((part, feature), 2.0))


def held_out(tier: Tier) -> Array:
    """Flags a third of each group's blocks, which are not used to choose the direction."""
    counts, contrast = tier.cut.counts, tier.contrast
    positions = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    if tier.cut.kind == "paired":  # blocks of the same clusters stay together
        is_paired = contrast.stratum_sizes[contrast.strata] <= len(counts)
        positions = np.where(is_paired, contrast.strata, positions)
    return positions % 3 == 0


def find_direction(
    features: Features, contrast: Contrast, chosen: Array, scoring: Scoring, plain: Plain
) -> Array:
    """A unit vector of weights for the standardised columns, from the `chosen` blocks alone."""
    k, names = features["spreads"].shape[1], features.keys() & {"whitened", "columns"}
    if not names or not chosen.any():
        return np.eye(1, k)[0]
    name = _stronger(plain, "direction", *sorted(names, reverse=True))
    some = Contrast(contrast.arms[chosen], contrast.strata[chosen])
    # Centred weights, since the features were centred over all blocks.
    weights = np.zeros((len(some.counts), len(chosen)), np.float32)
    indicators = some.arms[:, None] == np.arange(len(some.counts))
    weights[:, chosen] = some.centred(indicators[None])[0].T / np.sqrt(some.counts)[:, None]
    contrasts = weights[: 1 if len(weights) == 2 else None] @ features[name]
    largest = parts.largest_eigenvalue(contrasts[:, None], scoring).argmax()
    vector = leading_vector(as_matrix(contrasts[largest]))
    if name == "whitened":
        vector = vector @ scoring.whitener
    if not vector.any():
        return np.eye(1, k)[0]
    return vector / np.copysign(np.linalg.norm(vector), vector[np.abs(vector).argmax()])


def as_matrix(lower: Array) -> Array:
    k = order_of(lower)
    matrix = np.zeros((k, k), lower.dtype)
    matrix.ravel()[triangle(k)[0]] = lower
    return matrix + np.tril(matrix, -1).T


def leading_vector(matrix: Array) -> Array:
    """The eigenvector of the largest absolute eigenvalue, within a Krylov space if k is large."""
    basis = np.eye(len(matrix), dtype=matrix.dtype)
    if len(matrix) > 2 * _KRYLOV_STEPS:
        basis = basis[[np.abs(matrix.diagonal()).argmax()]]
        for _ in range(_KRYLOV_STEPS):
            step = image = matrix @ basis[-1]
            for _ in range(2):  # once leaves rounding errors along the basis
                step = step - (basis @ step) @ basis
            if (length := np.linalg.norm(step)) <= 1e-5 * np.linalg.norm(image):
                break
            basis = np.vstack([basis, step / length])
    values, vectors = np.linalg.eigh((basis @ matrix @ basis.T).astype(np.float64))
    return vectors[:, np.abs(values).argmax()] @ basis


def spreads_along(
    direction: Array, blocks: Rows, tier: Tier, chosen: Array, reader: Reader
) -> Spreads:
    """Of the `chosen` blocks: a trimmed mean distance between two rows' projections."""
    some = blocks.select(np.flatnonzero(chosen))
    some = residuals.sample_of(some, _PROJECTED_ROWS, reader.covariates + 16)
    project = partial(_projections, reader, direction.astype(np.float32))
    projections = np.concatenate(some.map_groups(project, residuals.CELLS))
    groups = np.arange(len(tier.cut.counts)).repeat(tier.cut.counts)[chosen]
    return spreads_of(projections, groups, tier.contrast.strata[chosen])


def spreads_of(projections: Array, groups: Array, strata: Array) -> Spreads:
    """From the projections (blocks, rows), and each block's group and stratum."""
    ordered = np.sort(projections)
    positions = (np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1] - 0.5
    spreads = ordered @ (positions * (np.abs(positions) < 0.5 - _TRIM))
    # Ties can leave a small block no spread at all.
    means = np.bincount(groups, spreads) / np.maximum(np.bincount(groups), 1)
    logs = np.log(np.maximum(spreads, 0.0) + 0.05 * np.abs(means[groups]) + 1e-12)
    weights = np.full(len(logs), ordered.shape[1] - 1.0)
    return Spreads(logs, groups, strata, weights)


def _projections(reader: Reader, direction: Array, segments: Array, part: slice) -> Array:
    if reader.hypothesis != "equal":
        return direction @ reader(segments, part)
    return direction @ residuals.deviations(segments, reader.factors, reader.covariates, False)


def joined(each: list[Spreads]) -> Spreads:
    """Of several tiers, which share no stratum."""
    firsts = np.cumsum([0] + [own.strata.max() + 1 for own in each])
    each = [own._replace(strata=own.strata + at) for own, at in zip(each, firsts, strict=False)]
    return Spreads(*map(np.concatenate, zip(*each, strict=True)))


def spread_ratios(spreads: Spreads, sizes: Array, confidence: float = 0.95) -> tuple[Array, Array]:
    """Each group's spread over the pooled one (m,), and its interval (m, 2).

    A log spread is taken as its group's effect plus its stratum's. The pooled spread is the
    geometric mean of the groups', weighted by their sizes. A group with no block gets NaN.
    """
    logs, groups, strata, weights = spreads
    m, strata = len(sizes), np.unique(strata, return_inverse=True)[1]
    totals, stratum_totals = np.bincount(groups, weights, m), np.bincount(strata, weights)
    known, effects = totals > 0, np.zeros(m)
    totals = np.maximum(totals, 1e-300)
    for _ in range(1 if len(stratum_totals) == 1 else 200):
        levels = np.bincount(strata, weights * (logs - effects[groups])) / stratum_totals
        effects = np.bincount(groups, weights * (logs - levels[strata]), m) / totals

    squares = weights * (logs - effects[groups] - levels[strata]) ** 2
    degrees = len(logs) - known.sum() - len(stratum_totals) + 1
    pooled = squares.sum() / degrees if degrees > 0 else np.nan
    free = np.maximum(np.bincount(groups, minlength=m) - 1.0, 0.0)
    free *= degrees / max(free.sum(), 1)
    variances = (np.bincount(groups, squares, m) + _PRIOR_BLOCKS * pooled) / (free + _PRIOR_BLOCKS)
    # Only the part of a group that meets other groups in its strata tells of a difference.
    cells = np.unique(groups * len(stratum_totals) + strata, return_inverse=True)[1]
    met = weights * (1 - np.bincount(cells, weights)[cells] / stratum_totals[strata])
    efficiency = np.bincount(groups, met, m) / (totals * (1 - totals / totals.sum()) + 1e-300)
    variances = np.where(known, variances / np.maximum(totals * efficiency, 1e-12), 0.0)

    shares = sizes * known / sizes[known].sum()
    gaps = np.where(known, effects - shares @ effects, np.nan)
    own = variances * (1 - shares) ** 2
    others = shares**2 * variances
    noise = own + others.sum() - others
    # Satterthwaite's degrees of freedom.
    free += _PRIOR_BLOCKS
    unsure = (own**2 - others**2) / free + (others**2 / free).sum()
    df = np.clip(noise**2 / (unsure + 1e-300), 1, max(degrees, 1))
    margins = np.minimum(special.stdtrit(df, (1 + confidence) / 2) * np.sqrt(noise), 100.0)
    return np.exp(gaps), np.exp(np.column_stack([gaps - margins, gaps + margins]))
