"""One way to spread work: this machine's cores, or a Dask cluster."""

import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

FEW_JOBS = 8  # done here sooner than workers could start


def parallel_map(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], scheduler: str | None = None
) -> Iterator[Outcome]:
    """Outcomes in the order of the jobs. `scheduler` is the address of a Dask scheduler."""
    if scheduler is not None:
        yield from _on_cluster(function, jobs, scheduler)
    elif len(jobs) <= FEW_JOBS:
        yield from map(function, jobs)
    else:
        from joblib import Parallel, delayed

        with _ctrl_c_held():  # starts the workers, and returns at once
            outcomes = Parallel(n_jobs=-1, return_as="generator")(map(delayed(function), jobs))
        yield from outcomes


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Workers inherit the hold, and so leave Ctrl-C to us and print no traceback of their own."""
    with ExitStack() as restore:
        if sys.platform == "win32":
            from ctypes import windll

            windll.kernel32.SetConsoleCtrlHandler(None, True)  # with no handler: ignore Ctrl-C
            restore.callback(windll.kernel32.SetConsoleCtrlHandler, None, False)
        else:
            from joblib.externals.loky.backend import resource_tracker as joblibs_tracker

            for tracker in (resource_tracker, joblibs_tracker):
                tracker.ensure_running()  # first, as starting one lifts the hold
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _on_cluster(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], scheduler: str
) -> Iterator[Outcome]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a cluster needs Dask: install beambench with its `dask` extra") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); give a running one's "
            "address, as tcp://HOST:PORT, or leave it out to work on this computer"
        ) from error
    with client:
        for future in client.map(function, jobs, pure=False):
            while not future.done():  # on Windows, Ctrl-C does not end the future's own wait
                time.sleep(0.01)
            yield future.result()
