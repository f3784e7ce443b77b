"""The state of one list of tasks: what to start next, the results in order, and how it ended."""

import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any


class _Current(threading.local):
    job: "Job | None" = None


current = _Current()  # the job whose task this thread is running


class Job:
    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        tasks: Sequence[Any],
        cancel: Callable[[], Any] | None,
        enough: Callable[[Any], bool] | None,
        progress: bool,
    ) -> None:
        self.function, self.shared, self.tasks = function, shared, tasks
        self.limit = len(tasks)  # no task from here on may start
        self.error: BaseException | None = None
        self.children: list[Job] = []  # jobs that this job's tasks are running
        self._cancel, self._enough = cancel, enough
        self._numbers = itertools.count()
        self._results: list[Any] = []
        self._early: dict[int, tuple[Any, Exception | None]] = {}
        self._complete = False
        self._lock = threading.Lock()
        self._bar = progress_bar(total=sum(map(_weight, tasks))) if progress else None

    @property
    def settled(self) -> bool:
        """Whether the outcome is known."""
        return self._complete or self.error is not None or len(self._results) == len(self.tasks)

    def claim(self) -> int | None:
        """The number of the next task to run."""
        number = next(self._numbers)
        return number if number < self.limit and self.error is None else None

    def work(self) -> None:
        """Run tasks in this thread until none is left."""
        outer = current.job
        try:
            current.job = self
            while (number := self.claim()) is not None:
                try:
                    result = self.function(self.shared, self.tasks[number])
                except Exception as error:
                    self.record(number, None, error)
                else:
                    self.record(number, result)
        except BaseException as error:
            self.abort(error)
        finally:
            current.job = outer

    def record(self, number: int, result: Any, error: Exception | None = None) -> None:
        """Take outcomes in task order, so that an error counts only if a serial run meets it."""
        with self._lock:
            if error is not None:
                self.limit = min(self.limit, number)
                if self._cancel is not None and self._enough is None:
                    self.abort(error)
            self._early[number] = result, error
            while len(self._results) in self._early and not self.settled:
                result, error = self._early.pop(len(self._results))
                if error is not None:
                    self.abort(error)
                    return
                if self._bar is not None:
                    self._bar.update(_weight(self.tasks[len(self._results)]))
                self._results.append(result)
                if self._enough is not None and self._enough(result):
                    self._complete, self.limit = True, 0

    def abort(self, error: BaseException) -> None:
        """Start nothing more, and make what is running return early."""
        self.limit = 0
        if self.error is None:
            self.error = error
            if self._cancel is not None:
                self._cancel()
        elif isinstance(error, KeyboardInterrupt):
            self.error = error
        for child in self.children[:]:
            child.abort(CancelledError())

    def finish(self) -> list[Any]:
        """Return or raise the outcome, and let go of the data: an idle thread may keep the job."""
        results, error = self._results, self.error
        self.limit, self.tasks, self._results, self._early = 0, (), [], {}
        self.shared = self.error = self._cancel = self._enough = None
        del self.function
        if self._bar is not None:
            self._bar.close()
        if error is None:
            return results
        try:
            raise error
        finally:
            del error  # its traceback holds this frame


def _weight(task: Any) -> int:
    return len(task) if isinstance(task, range) else 1


def progress_bar(*items: Any, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(*items, **options)
