"""The state of a monitor's stream, and its update by new rows. No state is changed in place."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.input.groups import name_columns
from .._data.input.stream import Batch
from .._util.errors import DataWarning, Mention, PackageWarning, Remedy
from .._util.typing import Array
from .accumulating import Trace
from .judge import Judge
from .judging import faults_of, judge_units
from .result import WindowComparison
from .units import Unit, count_gaps, kept_rows

_CELLS = 1 << 20  # of the windows that are judged at a time
NO_TIME = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class Stream:
    waiting: Array
    """(rows, k): those that wait for the rest of their window."""
    strata: Array | None
    gaps: Array
    """As from `count_gaps`, for all rows since the last window."""
    start: int = 0
    first_time: Any = NO_TIME
    """The position in the stream and the time of the first row that waits."""
    seen: int = 0
    """The rows so far, omitted ones included."""
    traces: list[Trace] = field(default_factory=list)

    @classmethod
    def empty(cls, judge: Judge) -> "Stream":
        waiting = np.empty((0, judge.schema.k))
        strata = None if judge.schema.stratum_labels is None else np.empty(0, np.int64)
        return cls(waiting, strata, count_gaps(waiting, strata, judge.n_strata))

    def take(self, judge: Judge, batch: Batch) -> tuple["Stream", list[WindowComparison]]:
        x, strata, _ = batch
        size, filled = judge.settings.window, len(self.waiting)
        is_kept = kept_rows(x, strata, judge.settings.nan_policy)
        positions = np.arange(len(x)) if is_kept is None else np.flatnonzero(is_kept)
        stops = (positions[size - filled - 1 :: size] + 1).tolist()
        stream, results, step = self, [], max(_CELLS // (size * x.shape[1]), 1)
        for first in range(0, len(stops), step):
            units, places = [], []
            for stop in stops[first : first + step]:
                full = stream._with_rows(judge, batch, stream.seen - self.seen, stop, is_kept)
                units.append(full.unit)
                places.append(
                    full._place(NO_TIME if batch.times is None else batch.times[stop - 1])
                )
                no_strata = None if strata is None else strata[:0]
                stream = Stream(
                    np.empty((0, x.shape[1])),
                    no_strata,
                    0 * full.gaps,
                    seen=full.seen,
                    traces=full.traces,
                )
            judged = judge_units(judge, units, stream.traces)
            if judge.spans:
                traces = [*stream.traces, *(each.trace for each in judged)]
                stream = replace(stream, traces=traces[-judge.spans[-1] :])
            rate = judge.settings.false_alarm
            for (fields, _), place in zip(judged, places, strict=True):
                results.append(WindowComparison(**fields | place, false_alarm=rate))
        return stream._with_rows(judge, batch, stream.seen - self.seen, len(x), is_kept), results

    def _with_rows(
        self, judge: Judge, batch: Batch, start: int, stop: int, is_kept: Array | None
    ) -> "Stream":
        """With these rows of the batch, which must not overfill the window."""
        if start == stop:
            return self
        x, strata, times = (None if each is None else each[start:stop] for each in batch)
        assert x is not None
        gaps, offset = self.gaps, 0
        if judge.settings.nan_policy != "raise":
            gaps = gaps + count_gaps(x, strata, judge.n_strata)
        if is_kept is not None:
            kept = np.flatnonzero(is_kept[start:stop])
            x = x[kept]
            strata = None if strata is None else strata[kept]
            offset = int(kept[:1].sum())
        first = self.start, self.first_time
        if len(x) and not len(self.waiting):
            first = self.seen + offset, NO_TIME if times is None else times[offset]
        # A copy of one type and layout gives the same bits however the rows came.
        waiting = np.empty((len(self.waiting) + len(x), x.shape[1]))
        np.concatenate([self.waiting, x], out=waiting)
        strata = None if strata is None else np.append(self.strata, strata)  # type: ignore[arg-type]
        return Stream(waiting, strata, gaps, *first, self.seen + stop - start, self.traces)

    @property
    def unit(self) -> Unit:
        return Unit(
            self.waiting, self.strata, self.gaps if np.count_nonzero(self.gaps[:, :-1]) else None
        )

    def _place(self, last_time: Any) -> dict[str, Any]:
        times = (
            None
            if np.isnat(self.first_time) and np.isnat(last_time)
            else (self.first_time, last_time)
        )
        n_dropped = self.seen - self.start - len(self.waiting)
        return {"start": self.start, "stop": self.seen, "n_dropped": n_dropped, "times": times}

    def stalls(self, judge: Judge) -> int:
        """How many windows' worth of rows have been dropped since the last window."""
        return max(int(self.gaps[:, -1].sum()) - len(self.waiting), 0) // judge.settings.window

    def faults(self, judge: Judge) -> dict[int, str]:
        """Once a window's worth of rows has been dropped: the columns that keep it from coming."""
        if not self.stalls(judge):
            return {}
        if not judge.health:  # its reference's gaps are not known
            is_lost = 2 * self.gaps[:, :-1].sum(axis=0) > self.gaps[:, -1].sum()
            return dict.fromkeys(np.flatnonzero(is_lost).tolist(), "missing")
        faults = faults_of(judge, self.unit)
        return {j: fault for j, fault in faults.items() if fault == "missing"}

    def stall_warnings(self, judge: Judge, before: "Stream") -> list[PackageWarning]:
        """One for each further window's worth of rows that a fault has cost."""
        is_same_window = (
            self.seen - self.gaps[:, -1].sum() == before.seen - before.gaps[:, -1].sum()
        )
        if self.stalls(judge) <= before.stalls(judge) * is_same_window or not (
            faults := self.faults(judge)
        ):
            return []
        groups, n = judge.groups(0), int(self.gaps[:, -1].sum())
        advice: tuple = ()
        if judge.settings.nan_policy == "omit" and len(faults) < judge.schema.k:
            advice = (
                " To keep watching the others, build the monitor with ",
                Remedy(nan_policy="pairwise"),
                ".",
            )
        return [
            DataWarning(
                "Rows have stopped counting: values are missing in "
                f"{name_columns(groups, faults)}, so ",
                Mention(nan_policy=judge.settings.nan_policy),
                f" has dropped {n - len(self.waiting):,} of the last {n:,} rows, and the next "
                "window still waits.",
                advice,
                columns=tuple(
                    judge.schema.columns[j] if judge.schema.columns else j for j in faults
                ),
            )
        ]
