"""From the rows of a window to its comparison with the reference."""

from dataclasses import replace

import numpy as np

from .._blocks.contrast import Contrast
from .._blocks.summary import Summary
from .._compare.building import Description, build, find_direction, find_entry, notes_on_width
from .._compare.result import Comparison
from .._compare.spreads import MANY_TIES, Spreads, spreads_of, with_leading_column
from .._data.input.groups import Groups
from .._inference.evidence import Evidence
from .._parallel.blas import single_threaded_blas
from .._util.typing import Array
from .baseline import Baseline

_TWO_MEANS = Contrast(np.arange(2))


@single_threaded_blas()
def compare_window(baseline: Baseline, window: Array, groups: Groups) -> Comparison:
    encoder = baseline.encoder
    z = baseline.read(window)
    summary = Summary.of(encoder, encoder.encode(z))
    evidence = baseline.test(summary)

    is_held = np.arange(len(z)) % 3 == 1
    direction = _direction(baseline, summary, ~is_held, evidence)
    log_medians, mean_squares = np.array([baseline.sizes, summary.sizes.mean(axis=0)]).T
    deviations = _of_two_groups(np.log(mean_squares) / 2)
    has_many_ties = baseline.tied.mean() >= MANY_TIES
    description = Description(
        entry=find_entry(evidence),
        direction=direction,
        encoder=encoder,
        along_direction=_spreads_along(direction, baseline, z[is_held]),
        distances=deviations if has_many_ties else _of_two_groups(log_medians / 2),
        deviations=deviations,
        notes=notes_on_width(groups.k, encoder.scoring.is_projection),
    )
    return build(groups, evidence, description)


def _direction(baseline: Baseline, summary: Summary, chosen: Array, evidence: Evidence) -> Array:
    """From the `chosen` blocks of the window, and the reference's blocks that are not held."""
    means = {}
    for name in summary.features.keys() & {"columns", "whitened"}:
        of_window = summary.with_scale(name, chosen).mean(axis=0) - baseline.moments[name].mean
        means[name] = np.array([baseline.others[name], of_window])
    of_means = replace(summary, features=means, scales=None)
    return find_direction(evidence, of_means, _TWO_MEANS, np.ones(2, bool))


def _spreads_along(direction: Array, baseline: Baseline, window: Array) -> Spreads:
    """From held-out residuals, since those that chose the direction would exaggerate it."""
    directions, reference = with_leading_column(direction), baseline.held
    projections = np.concatenate([directions @ reference, directions @ window])
    groups = np.arange(2).repeat([len(reference), len(window)])
    return spreads_of(projections, groups, np.zeros_like(groups), baseline.tied @ direction**2)


def _of_two_groups(logs: Array) -> Spreads:
    return Spreads(logs, _TWO_MEANS.arms, _TWO_MEANS.strata, np.ones(2))
