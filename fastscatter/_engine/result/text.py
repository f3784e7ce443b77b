"""A test result as a short summary: the question, its answer, the figures, and any notes."""

import math
from typing import Any

import numpy as np

from ..._inference.tally import is_at_floor
from ..._report import layout
from ..._report.layout import WIDTH, Facts, Report, Section, Table, joined, names
from ..._report.verdicts import LEVEL, QUESTIONS, in_brackets, no_difference, too_small
from ..._util.text import count, printable
from . import effects
from .contributions import by_group
from .records import Figures

_TOP_GROUPS = 5
_MOST_NAMES = 12
_MOST_ERRORS = 3
_BLOCKS = {
    "random": "random blocks of {} rows",
    "consecutive": "blocks of {} consecutive rows",
    "clusters": "blocks of {} rows from whole clusters",
    "paired": "blocks of {} rows, paired by cluster",
}


def report(result: Figures) -> Report:
    title = printable(result.test, WIDTH)
    if np.ndim(result.statistic):
        title += f", on {count(len(result.statistic), 'data set')}"
        sections = [_batch_answer(result), _batch_figures(result), _facts(result)]
        return Report(title, [*sections, [("Note", note) for note in _batch_notes(result)]])
    sections = [_answer(result), _figures(result), _effects(result), _facts(result)]
    return Report(
        title, [*sections, _top_groups(result), [("Note", note) for note in _notes(result)]]
    )


def _question(result: Figures) -> str:
    same = "the same spread" if result.fit.locations.shape[-1] == 1 else None
    return f"Do the {len(result.labels):,} groups have {same or QUESTIONS[result.hypothesis]}?"


def _answer(result: Figures) -> str:
    if math.isnan(result.pvalue):
        return f"{_question(result)} The test gives no answer."
    pvalue = in_brackets(result.pvalue)
    if result.pvalue_floor > LEVEL:
        return f"{_question(result)} {too_small(result.pvalue_floor, result.n_resamples)}"
    if result.pvalue > LEVEL:
        return f"{_question(result)} {no_difference(result.pvalue)}"
    parts = _parts(result)[1:]
    where = " and ".join(f"in {name}" for name, part, _ in parts if part.pvalue <= LEVEL)
    where = f", {where}" if where and len(parts) == 2 else ""
    return f"{_question(result)} No: at the 5% level they differ {pvalue}{where}."


def _batch_answer(result: Figures) -> str:
    tested = (~np.isnan(result.pvalue)).sum()
    n_rejected = (result.pvalue <= LEVEL).sum()
    where = f"{n_rejected:,} of {count(int(tested), 'data set')}"
    if tested and not np.any(result.pvalue_floor <= LEVEL):
        floor = np.nanmin(result.pvalue_floor)
        drawn = np.max(result.n_resamples)
        return f"{_question(result)} {too_small(floor, drawn)}"
    return f"{_question(result)} At the 5% level the test finds a difference in {where}."


def _parts(result: Figures) -> list[tuple[str, Any, str]]:
    """The name, figures and degrees of freedom of the whole test and of each part."""
    parts = (("overall", result), ("scale", result.scale), ("shape", result.shape))
    second = result.df_denominator
    more = f", {second:.1f}" if second is not None and np.ndim(second) == 0 else ""
    return [(name, p, f"{p.df}{more}" if p.df else "") for name, p in parts if p is not None]


def _without_empty_columns(rows: list[list[str]]) -> Table:
    used = [any(column[1:]) for column in zip(*rows, strict=True)]
    return Table([[cell for cell, keep in zip(row, used, strict=True) if keep] for row in rows])


def _figures(result: Figures) -> Table:
    rows = [
        [name, layout.statistic(part.statistic), df, layout.pvalue(part.pvalue)]
        for name, part, df in _parts(result)
    ]
    return _without_empty_columns([["", "statistic", "df", "p-value"], *rows])


def _batch_figures(result: Figures) -> Section:
    tested = ~np.isnan(result.statistic)
    if not tested.any():
        return ""
    rows = [
        [
            name,
            layout.statistic(np.median(part.statistic[tested])),
            df,
            layout.pvalue(np.median(part.pvalue[tested])),
            layout.pvalue(part.pvalue[tested].min()),
            f"{(part.pvalue[tested] <= LEVEL).sum():,} of {tested.sum():,}",
        ]
        for name, part, df in _parts(result)
    ]
    header = ["", "median statistic", "df", "median p-value", "least p-value", "p <= 0.05"]
    return _without_empty_columns([header, *rows])


def _effects(result: Figures) -> Facts:
    """What scale and shape mean, and how much the groups differ in each."""
    if math.isnan(result.statistic):
        return []
    facts = []
    ratios = effects.spread_ratios(result)
    if ratios is not None:
        meaning = "each group's overall spread, as a multiple of the pooled one"
        facts.append(("Scale", f"{meaning}: {_spreads(result, ratios)}."))
    elif result.scale is not None:
        facts.append(("Scale", "a group's overall spread."))
    meaning = "the correlations"
    if result.hypothesis != "correlation":
        meaning += ", and the ratios between the columns' spreads"
    if gap := effects.shape_gap(result, ratios):
        meaning += f". {_axes(gap, result)}"
        if gap.column is not None and result.pvalue <= LEVEL:
            name = layout.column_names(result.columns, len(result.fit.shape))[gap.column]
            meaning += f". The spread of {name} seems to differ most"
    if gap or result.shape is not None:
        facts.append(("Shape", f"{meaning}."))
    if result._unlike_tails:
        heavy, light = names([result.labels[i] for i in result._unlike_tails])
        explanation = (
            f"they are heavier in group {heavy} than in group {light}. A spread then depends on "
            "how it is measured, and the covariances may be equal. compare gives both measures."
        )
        facts.append(("Tails", explanation))
    return facts


def _axes(gap: effects.ShapeGap, result: Figures) -> str:
    """With as many decimals as it takes to tell a real difference from chance."""
    decimals = int(gap.by_chance < 0.03) + int(gap.by_chance < 0.003)
    differs = (result.shape or result).pvalue <= LEVEL
    excess = math.sqrt(max(gap.observed**2 - gap.by_chance**2, 0.0))
    if differs and 0 < gap.observed - gap.by_chance < 0.2 * gap.observed:
        return (
            f"Beyond the {gap.by_chance:.{decimals}%} that chance alone gives, a group's axes are "
            f"about {excess:.{decimals + 1}%} longer or shorter than the pooled shape's"
        )
    axes = f"A group's axes are about {gap.observed:.{decimals}%} longer or shorter than the pooled"
    if differs and excess == 0:  # the test sees what this rough figure cannot
        return f"{axes} shape's, which is mostly chance"
    return f"{axes} shape's; chance alone gives about {gap.by_chance:.{decimals}%}"


def _spreads(result: Figures, ratios: Any) -> str:
    m = len(ratios)
    shown = range(m) if m <= _MOST_NAMES else [ratios.argmin(), ratios.argmax()]
    decimals = 2 + int(np.ptp(ratios) < 0.05)
    entries = [
        f"{layout.ratio(ratios[i], decimals)} in {'' if name[:1].isalpha() else 'group '}{name}"
        for name, i in zip(names([result.labels[i] for i in shown]), shown, strict=True)
    ]
    entries = [entry.replace(" ", layout.GLUE) for entry in entries]
    return ", ".join(entries) if m <= _MOST_NAMES else "from {} to {}".format(*entries)


def _span(values: Any) -> str:
    low = int(np.min(values))
    high = int(np.max(values))
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _distinct(value: Any) -> str:
    """A name, or in a batch the names that occur."""
    unique = [value] if isinstance(value, str) else [name for name in dict.fromkeys(value) if name]
    return joined([printable(name) for name in unique[:_MOST_NAMES]], len(unique))


def _law(result: Figures) -> str:
    return "chi-square" if result.df_denominator is None else "F"


def _method(result: Figures) -> str:
    text = _distinct(result.method)
    if text == "asymptotic" and result.df:
        return f"asymptotic ({_law(result)})"
    blocks = result.blocks if isinstance(result.blocks, tuple) else (result.blocks,)
    if all(set_blocks and set_blocks.closed_form for set_blocks in blocks):
        return f"{text}, from the moments of all permutations"  # its interval would need draws
    if np.any(result.n_resamples):
        drawn = np.asarray(result.n_resamples)
        text += f", {_span(drawn[drawn > 0])} resample{'s' if drawn.max() > 1 else ''}"
    if not np.ndim(result.statistic) and result.pvalue_interval is not None:
        low, high = result.pvalue_interval
        text += f"; 95% interval for the p-value {low:.3g} to {high:.3g}"
    return text


def _blocks(result: Figures) -> Facts:
    all_blocks = result.blocks if isinstance(result.blocks, tuple) else (result.blocks,)
    if not (all_blocks := tuple(blocks for blocks in all_blocks if blocks)):
        return []
    first = all_blocks[0]
    if first.tiers:
        tiers = [
            f"{counts.sum():,} {_BLOCKS[first.kind].format(size)}" for size, counts in first.tiers
        ]
        text = f"{len(tiers)} tiers for groups of unequal size: {joined(tiers[:4], len(tiers))}"
    else:
        cut = _BLOCKS[first.kind].format(_span([blocks.size for blocks in all_blocks]))
        text = f"{_span([blocks.counts.sum() for blocks in all_blocks])} {cut}"
        text += f" ({_span([blocks.counts for blocks in all_blocks])} a group)"
    if any(left := [int(blocks.left_over.sum()) for blocks in all_blocks]):
        text += f"; {_span(left)} row{'s' * (max(left) > 1)} left over"
    if first.clusters_each == 1:
        text += (
            ". With so few clusters each is a block, so the test compares the scatter within them"
        )
    if first.kind == "paired" and max(left):
        text += ". Clusters that lack a partner or a full block are among those rows"
    if np.ndim(result.statistic):
        return [("Blocks", f"{text}.")]
    if first.n_cuts > 1:
        text += f". The p-value pools {first.n_cuts} random cuts"
    elif not first.tiers:
        text += f". The p-value is that of the block statistic, {layout.statistic(first.statistic)}"
    return [("Blocks", f"{text}.")]


def _facts(result: Figures) -> Facts:
    m, k = result.fit.locations.shape[-2:]
    sizes = np.asarray(result.sizes)
    facts = [] if result.score is None else [("Score", _distinct(result.score))]
    if result.combine == "fisher":
        facts.append(("Overall", "Fisher's combination of the two parts' p-values"))
    if result.combine == "tippett" and result.shape:
        facts.append(("Overall", "the stronger part, with a tenth of the level for scale"))
    if "pooled" in np.atleast_1d(result.location).tolist():
        where = "" if result.location == "pooled" else ", in the data sets that need it"
        facts.append(("Locations", f"pooled: fitted under the common shape{where}"))
    facts += [("Method", _method(result)), *_blocks(result)]
    data = f"{_span(sizes.sum(axis=-1))} rows in {m:,} groups, {count(k, 'column')}"
    if dropped := int(np.sum(result.n_dropped)):
        data += f"; {count(dropped, 'incomplete row')} dropped"
    facts.append(("Data", data))
    if m <= _MOST_NAMES:
        labels = enumerate(names(result.labels))
        groups = ", ".join(f"{name} (n={_span(sizes[..., i])})" for i, name in labels)
    else:
        groups = f"{_span(sizes)} rows each"
    facts.append(("Groups", groups))
    if result.columns is not None:
        facts.append(("Columns", joined(names(result.columns[:_MOST_NAMES]), k)))
    for kind, out in (("group", result.groups_left_out), ("column", result.columns_left_out)):
        if out:
            noun = kind if len(out) == 1 else f"{kind}s"
            facts.append(("Left out", f"{noun} {joined(names(out[:_MOST_NAMES]), len(out))}"))
    return facts


def _top_groups(result: Figures) -> Section:
    matrices = result._matrices
    if matrices is None or matrices.weights is None or not 1e-9 < result.statistic < math.inf:
        return ""
    if len(result.labels) < 3:  # two groups share the statistic by their sizes alone
        return ""
    scale, shape = by_group(matrices.whitened, matrices.weights)
    terms = scale + shape
    top = np.argsort(-terms, kind="stable")[:_TOP_GROUPS]
    parts = (scale, result.scale), (shape, result.shape)
    rows = [
        [name, f"{terms[i] / terms.sum():.1%}"]
        + [layout.statistic(part_terms[i]) if part else "" for part_terms, part in parts]
        for name, i in zip(names([result.labels[i] for i in top]), top, strict=True)
    ]
    return _without_empty_columns([["Largest contributions", "share", "scale", "shape"], *rows])


def _at_floor(result: Figures) -> Any:
    return is_at_floor(result.pvalue, result.n_resamples, result.method)


def _unconverged_resamples(result: Figures) -> list[str]:
    if not (number := int(np.sum(result.n_unconverged))):
        return []
    return [f"The fit did not converge in {count(number, 'resample')}."]


def _notes(result: Figures) -> list[str]:
    if math.isnan(result.statistic):
        return ['Missing values make the result NaN. Pass nan_policy="omit" to drop their rows.']
    notes = []
    if _at_floor(result):
        notes.append(
            "No resample reached the statistic, so the p-value is at its floor of "
            f"1/{round(1 / result.pvalue):,}."
        )
        # It would mislead where blocks stand for rows that depend on each other.
        if result.df and not result.blocks and np.isfinite(result.pvalue_asymptotic or 0.0):
            notes[0] += f" The {_law(result)} p-value is {layout.pvalue(result.pvalue_asymptotic)}."
    if result.pvalue > LEVEL and result.scale is not None and result.scale.pvalue < 1e-4:
        notes.append(
            "The scale part alone finds a clear difference, which the overall test loses among the "
            "many degrees of freedom of the shape. compare is built for such cases."
        )
    if not result.fit.converged:
        passes = "pass" if result.fit.n_iter == 1 else "passes"
        notes.append(
            f"The fit did not converge in {result.fit.n_iter:,} {passes}, so the figures may be "
            "off. Allow more iterations."
        )
    return notes + _unconverged_resamples(result)


def _batch_notes(result: Figures) -> list[str]:
    untested = np.isnan(result.statistic)
    notes = []
    if untested.any():
        reasons = " See .errors." if result.errors else ""
        notes.append(f"The figures are NaN for {count(int(untested.sum()), 'data set')}.{reasons}")
    for b, message in sorted(result.errors.items())[:_MOST_ERRORS]:
        notes.append(f"Data set {b}: {printable(message, 2 * WIDTH)}")
    if floored := int(_at_floor(result).sum()):
        notes.append(
            f"The p-value is at the floor of its resamples in {count(floored, 'data set')}."
            + f" See .pvalue_asymptotic for the {_law(result)} p-values." * bool(result.df)
        )
    if unconverged := int((~np.asarray(result.fit.converged, dtype=bool) & ~untested).sum()):
        notes.append(f"The fit did not converge in {count(unconverged, 'data set')}.")
    return notes + _unconverged_resamples(result)
