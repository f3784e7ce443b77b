"""The options that say how a p-value is to be found, and where the work runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._parallel.schedule import worker_count
from .._util import checks

DEFAULT_RESAMPLES = 9999


@dataclass(slots=True)
class Plan:
    method: str
    n_resamples: int | None
    seed: int
    nan_policy: str
    workers: int | None
    executor: Any
    progress: bool
    simulated: dict[Any, Any] = field(default_factory=dict)
    """Monte Carlo nulls, which the data sets of a batch share."""


def make_plan(
    methods: Sequence[str],
    method: Any,
    n_resamples: Any,
    rng: Any,
    nan_policy: str,
    workers: Any,
    executor: Any,
    progress: Any,
) -> Plan:
    worker_count(workers)
    if executor is not None:
        from .._parallel.executors import backend_for

        backend_for(executor)
    return Plan(
        checks.choice("method", method, methods),
        None if n_resamples is None else checks.resamples(n_resamples),
        checks.stream_seed(rng),
        nan_policy,
        workers,
        executor,
        bool(progress),
    )
