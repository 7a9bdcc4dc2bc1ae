"""Where a sweep's tasks run: here, in local processes or on a Dask cluster. Each is a standard Executor."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from ....formulations.core.errors import CaseError

MOST_WORKERS = 256


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def executor_for(workers: int, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and the number of tasks to keep under way in it."""
    if not 1 <= workers <= MOST_WORKERS or (scheduler is not None and workers > 1):
        raise CaseError(f"give a number of workers from 1 to {MOST_WORKERS}, or a scheduler, but not both")
    if scheduler is not None:
        with _cluster(scheduler) as found:
            yield found
    elif workers > 1:
        with _processes(workers) as executor:
            yield executor, 2 * workers
    else:
        yield _InThisProcess(), 1


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    """Yield a pool of loky's processes, which take a function defined anywhere and need no main guard in a script."""
    from loky import ProcessPoolExecutor

    # Each worker has a core to itself. One whose parent was killed ends after a minute without work.
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    executor = ProcessPoolExecutor(workers, timeout=60, initializer=_leave_ctrl_c_to_the_parent, env=threads)
    try:
        yield executor
    except BrokenExecutor:
        raise CaseError(
            "a worker process died, perhaps for lack of memory. With --out, the same command resumes"
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise CaseError("a scheduler needs Dask: install wearplan with its extra, [cluster]") from None
    try:
        client: Any = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CaseError(f"no Dask scheduler answers at {address}: {' '.join(str(error).split())[:150]}") from None
    with client:
        # Dask itself runs a lost worker's tasks again.
        yield client.get_executor(pure=False), 4 * max(sum(client.nthreads().values()), 2)
