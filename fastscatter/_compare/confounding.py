"""The warning for a covariate that moves the spread, and whose law differs between the groups.

A regression removes only its effect on location. Its effect on the spread then passes for a
difference between the groups.
"""

import numpy as np
from scipy import special

from .._blocks.filling import filled
from .._data.input.groups import column_labels, name_columns
from .._data.rows.base import Rows
from .._util.errors import CalibrationWarning, Mention, PackageWarning
from .._util.typing import Array

_READ_CELLS, _READ_ROWS, _MOST_GROUPS = 1 << 18, (32, 4096), 256
# The levels for its law, and for its effect on the spread: where the groups were found to differ,
# and where they were not and the warning matters less.
_DIFFERS, _MOVES, _MOVES_UNSEEN = 0.01, 2e-3, 1e-5
# What a covariate must add to a chi-square of the spreads: it lifts a level of 0.05 to 0.06.
_LEAST_SHIFT = 0.1


def confounding_warnings(rows: Rows, rejects: bool) -> list[PackageWarning]:
    count = rows.groups.n_covariates
    if not count:
        return []
    residuals, covariates, cells, strata = _excerpts(rows)
    df = len(np.unique(cells)) - len(np.unique(strata))
    for j, covariate in enumerate(covariates.T, rows.k - count):
        ordered = np.sort(covariate)
        ranks = (ordered.searchsorted(covariate) + ordered.searchsorted(covariate, "right")) / 2
        ranks = ranks / len(ranks) - 0.5
        order = np.lexsort((ranks, cells))
        # The spread may rise with the covariate, or towards both of its ends.
        for score in ranks, np.abs(ranks):
            inside = _less_means(score, cells)
            between = _less_means(score, strata) - inside
            ratio = (between @ between) / (inside @ inside + 1e-9)
            if not special.chdtrc(df, ratio * len(score)) < _DIFFERS:
                continue
            effect = _effect_on_spread(residuals[order], inside[order], cells[order])
            pvalue = 4 * count * (rows.k + 1) * special.ndtr(-effect)
            moves = pvalue < (_MOVES if rejects else _MOVES_UNSEEN)
            if moves and effect**2 * ratio * rows.n / len(score) > _LEAST_SHIFT:
                return [_warning(rows, j, len(np.unique(covariate)))]
    return []


def _effect_on_spread(residuals: Array, score: Array, cells: Array) -> float:
    """The largest over the columns and their mean, in standard errors.

    The rows are in the covariate's order. Steps from one to the next give the spread, since on
    skewed rows the residuals themselves would also show the error of the fit.
    """
    is_pair = cells[1:] == cells[:-1]
    if not is_pair.any():
        return 0.0
    squares = np.diff(residuals, axis=0)[is_pair] ** 2
    sizes = squares / (squares + 4 * np.sqrt(squares).mean(axis=0) ** 2 + 1e-20)
    sizes = _less_means(np.column_stack([sizes, sizes.mean(axis=1)]), cells[1:][is_pair])
    score = score[1:][is_pair]
    # Neighbouring steps share a row.
    variances = (sizes * sizes).mean(axis=0) + 2 * (sizes[1:] * sizes[:-1]).sum(axis=0) / len(sizes)
    return float(
        (np.abs(score @ sizes) / np.sqrt(np.abs(variances) * (score @ score) + 1e-9)).max()
    )


def _excerpts(rows: Rows) -> tuple[Array, Array, Array, Array]:
    """Of some rows: their residuals, covariates, cells and strata."""
    groups, count = rows.groups, rows.groups.n_covariates
    chosen = range(0, len(rows.sizes), -(-len(rows.sizes) // _MOST_GROUPS))
    limit = int(np.clip(_READ_CELLS // (len(chosen) * rows.k), *_READ_ROWS))
    parts = []
    for i in chosen:
        x = np.clip(rows.excerpt(i, limit), -1e100, 1e100)
        x = filled(x.T[None], count)[0].T if groups.has_gaps else x
        at = np.arange(len(x)) * rows.sizes[i] // len(x)
        strata = np.zeros(len(x), np.int64) if groups.strata is None else groups.strata[i][at]
        centred = _less_means(x, strata)
        centred /= np.abs(centred).max(axis=0) + 1e-300
        y, design = np.split(centred, [-count], axis=1)
        residuals = y - design @ np.linalg.lstsq(design, y)[0]
        residuals /= np.abs(residuals).mean(axis=0) + 1e-9
        cells = i + len(rows.sizes) * strata.astype(np.int64)
        parts.append((residuals, x[:, -count:], cells, strata))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]


def _less_means(values: Array, labels: Array) -> Array:
    codes = np.unique(labels, return_inverse=True)[1]
    sums = np.zeros((codes.max() + 1, *values.shape[1:]))
    np.add.at(sums, codes, values)
    return values - (sums.T / np.bincount(codes)).T[codes]


def _warning(rows: Rows, j: int, n_values: int) -> PackageWarning:
    how = (
        "give it as "
        if n_values <= 20
        else "also cut it into 20 or more ranges, and give those as "
    )
    return CalibrationWarning(
        f"The covariate in {name_columns(rows.groups, [j])} moves the spread, and its values "
        "differ between the groups. Only its effect on location is removed, so the groups can "
        f"differ because of it alone. To compare like with like, {how}",
        (Mention(strata=...), "."),
        columns=column_labels(rows.groups, [j]),
    )
