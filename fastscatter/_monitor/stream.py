"""The state of a monitor, and its update by new rows."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.input.groups import Groups
from .._data.input.missing import DROPPING, Omission
from .._data.input.stream import Schema
from .._util.typing import Array
from .baseline import Baseline
from .incomplete import Excerpt
from .result import WindowComparison
from .windows import compare_window

_LABELS = "reference", "window"


@dataclass
class Stream:
    baseline: Baseline
    schema: Schema
    false_alarm: float
    serial: bool
    nan_policy: str
    buffer: Array
    """(window, k). Its first `filled` rows wait for the rest of their window."""
    filled: int = 0
    start: int = 0
    """The position in the stream of the first of them."""
    seen: int = 0
    """The rows so far, omitted ones included."""
    excerpt: Excerpt | None = None
    """Under "pairwise"."""

    def take(self, x: Array) -> list[WindowComparison]:
        """Nothing changes until all windows are tested, so an interruption leaves no trace."""
        pending = np.arange(len(x))
        if self.nan_policy in DROPPING:
            pending = pending[~Omission(self.nan_policy, 0)(x).any(axis=1)]
        results: list[WindowComparison] = []
        filled, start = self.filled, self.start
        while True:
            taken, pending = np.split(pending, [len(self.buffer) - filled])
            if len(taken) and not filled:
                start = self.seen + int(taken[0])
            if filled + len(taken) < len(self.buffer):
                break
            # A copy of one type and layout gives the same bits however the rows came.
            window = np.empty_like(self.buffer)
            window[:filled], window[filled:] = self.buffer[:filled], x[taken]
            results.append(self._compare(window, start, self.seen + int(taken[-1]) + 1))
            filled = 0
        self.buffer[filled : filled + len(taken)] = x[taken]
        self.filled = filled + len(taken)
        self.start = start
        self.seen += len(x)
        return results

    def _compare(self, window: Array, start: int, stop: int) -> WindowComparison:
        k, columns, width = self.schema
        sizes, n_dropped = np.array([self.baseline.n, len(window)]), stop - start - len(window)
        groups = Groups([], sizes, k, _LABELS, columns, n_dropped, array_width=width)
        if self.excerpt and self.excerpt.is_needed(window):
            hypothesis = self.baseline.encoder.reader.hypothesis
            comparison = self.excerpt.compare(window, groups, self.serial, hypothesis)
        else:
            comparison = compare_window(self.baseline, window, groups)
        if self.excerpt:
            missing = np.array([self.excerpt.missing, np.isnan(window).mean(axis=0)])
            comparison = replace(comparison, missing=missing)
        elif self.nan_policy == "omit":
            comparison = replace(comparison, missing=np.full((2, k), np.nan))
        return WindowComparison(
            **vars(comparison),
            alarm=comparison.pvalue <= self.false_alarm,
            start=start,
            stop=stop,
            false_alarm=self.false_alarm,
        )
