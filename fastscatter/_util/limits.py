"""Size limits, checked before anything is allocated."""

from .errors import InputError, Mention, Remedy

# The limits are judgements: they turn a request that would exhaust the memory or run for very long
# into an error. Sizes in bytes are for float64.
MAX_COLUMNS = 5_000  # a k × k matrix takes 200 MB, and a step of the solver grows as k³
MAX_WIDE_COLUMNS = 2_000_000  # a row takes 16 MB
MAX_WIDE_CELLS = 500_000_000  # the copy of the data takes 4 GB
MAX_WIDE_REFITTED_ROWS = 3_000  # every permutation reorders n × n products, 72 MB
MAX_MATRIX_CELLS = 500_000_000  # 4 GB
MAX_COMPARED_CELLS = 100_000_000  # 800 MB, for each block that a group holds
MAX_RESAMPLES = 100_000_000  # each statistic that is kept takes 800 MB
MAX_SIMULATED_ROWS = 100_000_000  # a number for each row takes 800 MB
MAX_GATHERED_CELLS = 30_000_000  # 240 MB of Dask input in one process


def check_columns(k: int, most: int = MAX_WIDE_COLUMNS, remedy: tuple = ()) -> None:
    if k > most:
        raise InputError(
            f"k = {k:,} columns is past the limit of {most:,}. Rows are observations and "
            "columns are variables: transpose the data if they are the other way round, or "
            "reduce the dimension first.",
            remedy,
        )


def check_dimensions(m: int, k: int, remedy: tuple = ()) -> None:
    """Refuse `m` matrices of k × k where that is past a limit."""
    check_columns(k, MAX_COLUMNS, remedy)
    if m * k * k > MAX_MATRIX_CELLS:
        raise InputError(
            f"m × k² = {m:,} × {k:,}² is past the limit of {MAX_MATRIX_CELLS:,} matrix cells. "
            "Test fewer groups, columns or data sets in one call.",
            remedy,
        )


def check_readable(m: int, n: int, k: int) -> None:
    """Refuse, before a conversion copies them, data that no test can take."""
    if n * k > MAX_WIDE_CELLS:
        check_dimensions(m, k)
    check_columns(k)


def check_wide(n: int, k: int) -> None:
    if n * k > MAX_WIDE_CELLS:
        raise InputError(
            f"The wide test copies the data into one process, and n × k = {n:,} × {k:,} is past "
            f"the limit of {MAX_WIDE_CELLS:,} values. Test a random sample of the rows."
        )


def is_comparable(m: int, k: int) -> bool:
    """Whether `compare` can hold the matrices of the groups' blocks."""
    return m * min(k, 1024) ** 2 <= MAX_COMPARED_CELLS


def check_comparable(m: int, k: int) -> None:
    if not is_comparable(m, k):
        raise InputError(
            f"compare holds matrices for several blocks of each group, and m × k² = {m:,} × "
            f"{min(k, 1024):,}² is past its limit of {MAX_COMPARED_CELLS:,}. Compare fewer groups "
            "in one call, or use ",
            (Remedy("wide_test"), "."),
        )


def check_gathered(method: str, n: int, k: int) -> None:
    """Refuse to resample Dask input whose residuals are too many for one process."""
    if n * k > MAX_GATHERED_CELLS:
        raise InputError(
            Mention(method=method),
            f" holds a whole resample in one process, and n × k = {n:,} × {k:,} is past the limit "
            f"of {MAX_GATHERED_CELLS:,} values for Dask input. Use ",
            (Remedy(method="asymptotic"), ", or ", Remedy("rank_test", method="auto"), "."),
        )
