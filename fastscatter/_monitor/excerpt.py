"""Some rows of the reference. `compare` sets a unit against them wherever no fit can serve it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._blocks.design import Design
from .._blocks.series import Series
from .._compare.running import Compared, Options, compare_rows
from .._data.input.groups import Gaps, Groups, InputArray
from .._data.rows.local import LocalRows
from .._inference.draws import Resampling
from .._util.typing import Array
from .settings import Settings
from .units import Unit

# Where the excerpt decides, twenty windows' worth of rows give 95% of the information. Two must do
# where they are wide.
_KEPT_WINDOWS, _KEPT_ROWS, _KEPT_CELLS = (2, 20), 8192, 1 << 21
# Of the root of a window's rows. So many gaps move a variance by a tenth of its standard error.
_FEW_GAPS = 0.15
_LEAST_PIECES = 8  # of a stratum, from as many units, so that no single one stands for all


def rows_to_keep(window: int, k: int, judges_windows: bool) -> int:
    least, most = _KEPT_WINDOWS
    wanted = max(_KEPT_ROWS, most * window * judges_windows)
    return max(min(wanted, _KEPT_CELLS // k), least * window * judges_windows, 64)


@dataclass(frozen=True)
class Excerpt:
    rows: Array
    strata: Array | None
    most: int
    """The rows that it may hold."""
    seed: int

    def extended(self, units: list[Unit]) -> "Excerpt":
        """The strata share the room equally. In each, the oldest rows give way."""
        pieces: dict[int, list[Array]] = {}
        for unit in units:
            for code, x in unit.by_stratum():
                pieces.setdefault(code, []).append(x)
        kept = dict(Unit(self.rows, self.strata).by_stratum())
        room = max(self.most // max(len(pieces.keys() | kept.keys()), 1), 64)
        for code, new in pieces.items():
            kept[code] = np.vstack([kept.get(code, self.rows[:0]), *_spaced(new, room)])[-room:]
        strata = np.repeat(list(kept), list(map(len, kept.values()))).astype(np.int32)
        return replace(
            self,
            rows=np.vstack(list(kept.values())),
            strata=None if self.strata is None else strata,
        )

    def has_gaps_for(self, window: int) -> bool:
        return has_gaps(np.isnan(self.rows).sum() * window / len(self.rows), window)

    def compare(self, unit: Unit, groups: Groups, settings: Settings) -> Compared:
        """`groups` names the reference and the unit."""
        sides, strata = (self.rows, unit.values), None
        if self.strata is not None and unit.strata is not None:
            is_needed = np.isin(self.strata, unit.strata)
            is_known = np.isin(unit.strata, self.strata)
            sides = self.rows[is_needed], unit.values[is_known]
            strata = [self.strata[is_needed], unit.strata[is_known].astype(np.int32)]
        sizes, gaps = np.array([len(side) for side in sides]), Gaps.of(sides)
        arrays = [InputArray(side, None, sizes[i : i + 1]) for i, side in enumerate(sides)]
        groups = replace(
            groups,
            arrays=arrays,
            sizes=sizes,
            strata=strata,
            gaps=gaps if gaps.left.any() else None,
        )
        resampling = Resampling(None, self.seed, 1)
        options = Options(
            Design(settings.serial), settings.hypothesis, resampling, "pairwise", settings.tolerance
        )
        series = self._series if settings.serial else None
        return compare_rows(LocalRows(groups, 1), options._replace(series=series))

    @cached_property
    def _series(self) -> Series:
        sizes, strata = np.array([len(self.rows)]), None if self.strata is None else [self.strata]
        array = InputArray(self.rows, None, sizes)
        return Series.of(
            LocalRows(Groups([array], sizes, self.rows.shape[1], (None,), strata=strata), 1)
        )


def has_gaps(count: float, n: int) -> bool:
    """Whether so many among n rows matter."""
    return bool(count > _FEW_GAPS * math.sqrt(n))


def _spaced(pieces: list[Array], room: int) -> list[Array]:
    """Evenly spaced pieces that fill the room. A long one gives its middle."""
    if sum(map(len, pieces)) <= room:
        return pieces
    longest = -(-room // min(len(pieces), _LEAST_PIECES)) if len(pieces) > 1 else room // 2
    pieces = [x[max(len(x) - longest, 0) // 2 :][:longest] for x in pieces]
    count = min(math.ceil(len(pieces) * room / sum(map(len, pieces))), len(pieces))
    return [pieces[i] for i in np.arange(count) * len(pieces) // count]
