"""A model of the work in a pass, in nanoseconds of one core.

It sizes tasks and budgets. Being a formula of the design, it gives the same plan, and so the same
bits, on any machine and with any number of workers.
"""

TASK = 2e6  # long enough to hide the scheduler, short enough to balance and to interrupt
SMALL_PASS = 1e5  # up to this, one thread that runs a whole fit beats several that share each pass
PATIENCE = 5e8  # a compiled call that may take longer must be able to stop at Ctrl-C


def per_row(k: int) -> float:
    return 1.0 + 1.2 * k + 0.045 * k * k


def per_group(k: int) -> float:
    """A group's share of a pass that does not grow with its rows: mostly the solver's step."""
    return 250.0 + 12.0 * k * k + 0.15 * k**3


def per_pass(n: int, m: int, k: int) -> float:
    return n * per_row(k) + m * per_group(k)
