"""The one builder of a `Comparison`, for groups and for a monitor's windows alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._blocks.contrast import Contrast
from .._blocks.encoder import Encoder
from .._blocks.scoring import MOST_COLUMNS
from .._blocks.summary import Summary
from .._blocks.triangles import as_matrix, leading_vector, triangle
from .._data.input.groups import Groups, column_labels
from .._inference import parts
from .._inference.evidence import Evidence
from .._report.verdicts import LEVEL
from .._util.typing import Array
from .result import Comparison, RowScorer
from .spreads import Spreads, ratios, ratios_with_intervals


class Description(NamedTuple):
    """Where the groups differ, and by how much."""

    entry: tuple[int, int]
    direction: Array
    """A unit vector of weights for the columns in the units of the `encoder`."""
    encoder: Encoder
    along_direction: Spreads
    distances: Spreads
    deviations: Spreads
    notes: tuple[str, ...]


def blank(groups: Groups, hypothesis: str) -> Comparison:
    """NaN for every figure."""
    m, k = len(groups.sizes), groups.k - groups.n_covariates
    return Comparison(
        pvalue=np.nan,
        pvalue_floor=np.nan,
        parts={},
        entry=None,
        direction=np.full(k, np.nan),
        direction_spread=np.full(m, np.nan),
        direction_spread_interval=np.full((m, 2), np.nan),
        distance_ratio=np.full(m, np.nan),
        deviation_ratio=np.full(m, np.nan),
        labels=groups.labels,
        sizes=groups.sizes,
        columns=groups.columns and groups.columns[:k],
        hypothesis=hypothesis,
        n_dropped=groups.n_dropped,
        groups_left_out=groups.groups_left_out,
        group_pvalues=np.full(m, np.nan),
        missing=np.full((m, k), np.nan) if groups.gaps is None else groups.gaps.shares[:, :k],
        _array_width=groups.array_width,
    )


def build(groups: Groups, evidence: Evidence, description: Description) -> Comparison:
    reader = description.encoder.reader
    factors = reader.factors[0, : reader.k]
    spreads, intervals = ratios_with_intervals(description.along_direction, groups.sizes)
    pvalue = min(evidence.parts.values())
    by_group = evidence.arms if len(groups.sizes) > 2 else np.zeros(2)
    comparison = blank(groups, reader.hypothesis)
    return replace(
        comparison,
        missing=np.nan_to_num(comparison.missing),
        pvalue=pvalue,
        group_pvalues=np.maximum(by_group, pvalue),
        pvalue_floor=evidence.floor,
        parts=evidence.parts,
        entry=column_labels(groups, description.entry),
        direction=description.direction * factors,
        direction_spread=spreads,
        direction_spread_interval=intervals,
        distance_ratio=ratios(description.distances, groups.sizes),
        deviation_ratio=ratios(description.deviations, groups.sizes),
        method=evidence.method,
        n_resamples=evidence.n_draws,
        notes=description.notes,
        _meanings={name: parts.PARTS[name].meaning for name in evidence.parts},
        _scorer=vars(_row_scorer(evidence, description, factors)),
    )


def find_entry(evidence: Evidence) -> tuple[int, int]:
    """The positions of the two columns whose tested contrast is largest."""
    contrasts, weights = evidence.contrasts, evidence.scoring.entry_weights
    k = contrasts["spreads"].shape[2]
    feature = evidence.strongest_feature("entry", "spreads", "marginals", "columns")
    if feature == "marginals":
        weights = evidence.scoring.marginal_weights
        column = int(parts.standardised_squares(contrasts[feature], weights).argmax())
        return column, column
    if feature == "spreads" or "columns" not in contrasts:
        column = int(parts.standardised_squares(contrasts["spreads"], weights[:k]).argmax())
        return column, column
    squares = parts.standardised_squares(contrasts["columns"], weights[k:])
    row, column = divmod(int(triangle(k)[0][squares.argmax()]), k)
    return column, row


def find_direction(
    evidence: Evidence, summary: Summary, contrast: Contrast, chosen: Array
) -> Array:
    """A unit vector of weights for the standardised columns, from the `chosen` blocks alone."""
    features, scoring = summary.features, summary.encoder.scoring
    k = summary.encoder.reader.k
    names = [name for name in ("whitened", "columns") if name in features]
    if not names or not chosen.any():
        return np.eye(1, k)[0]
    name = evidence.strongest_feature("direction", *names)
    among_chosen = contrast.select(chosen)
    feature = summary.with_scale(name, chosen)
    among_chosen.centre(feature)
    contrasts = among_chosen.weights(among_chosen.arms[None]) @ feature
    largest = parts.largest_eigenvalue(contrasts[:, None], scoring).argmax()
    vector = leading_vector(as_matrix(contrasts[largest]))
    if name == "whitened":
        vector = vector @ scoring.whitener
    if not vector.any():
        return np.eye(1, k)[0]
    return vector / np.copysign(np.linalg.norm(vector), vector[np.abs(vector).argmax()])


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


def _row_scorer(evidence: Evidence, description: Description, factors: Array) -> RowScorer:
    """It follows the look with the least p-value. Far rows carry scale, tails and diffuse shape."""
    looks, scoring, direction = evidence.looks, description.encoder.scoring, description.direction
    part, _ = min(looks, key=lambda key: (looks[key], key[0] != "tails"))
    has_far_rows = looks.get(("tails", "tails"), 1.0) <= LEVEL
    vectors = None
    if not has_far_rows and part == "direction":
        vectors = np.array([direction, direction])
    elif not has_far_rows and part == "entry":
        vectors = np.zeros((2, len(factors)))
        vectors[[0, 1], description.entry] = 1.0
    whitener = None if scoring.is_projection else scoring.whitener
    return RowScorer(factors, direction, whitener if vectors is None else None, vectors)
