"""The estimate as readings arrive."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from ...data import Log, Snapshot
from ...drivers.process.stops import SLICE_S
from ...estimators import Estimate, estimate, grid_positions, steer
from ...estimators.result import Direction
from ...sequences.protocol import NOWHERE
from ..analysis.fitting import fit

# Python runs one thread at a time, so the estimator rests to leave the sweep the interpreter.
# It rests less the slower looks are than this, as the sweep then mostly waits for instruments.
# More rest gives a quicker sweep and a staler estimate.
REST_PER_WORK = 20
QUICK_LOOK_S = 0.005


def snapshot(looks: int, found: Estimate) -> Snapshot:
    """An estimate as the log keeps it. Its angles are NaN where it supports no direction."""
    aim = found.direction or Direction(*NOWHERE)
    watts = float(found.signal(found.beam)) + found.noise
    bound = math.nan if found.loss_bound_db is None else found.loss_bound_db
    return Snapshot(looks, aim.azimuth_deg, aim.elevation_deg, watts, bound, found.beam)


@cache
def warm_up() -> None:
    """Load or compile what a search chooses its looks with, since it cannot measure without."""
    positions = grid_positions(2, 2)
    looks = steer(positions, np.linspace(-60, 60, 12), 0)
    estimate(looks, np.arange(1.0, 13.0), "bayes", positions=positions)


class OnlineEstimator:
    """Estimates from the newest rows of a log, in a thread that the sweep never waits for.

    It thereby also compiles the solvers that the final estimate will need.
    """

    def __init__(self, read: Callable[[], Log]) -> None:
        self.latest: Snapshot | None = None
        self._read = read
        self._notified_at, self._look_s = math.inf, 0.0
        self._news, self._stop = threading.Event(), threading.Event()

    def notify(self) -> None:
        now = time.perf_counter()
        self._notified_at, self._look_s = now, now - self._notified_at
        if not self._news.is_set():
            self._news.set()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._follow, name="online estimate")
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._news.set()
            while thread.is_alive():  # on Windows, Ctrl-C cannot end a plain `join`
                thread.join(SLICE_S)

    def _follow(self) -> None:
        found = None
        while self._news.wait() and not self._stop.is_set():
            self._news.clear()
            began, first = time.perf_counter(), found is None
            try:
                log = self._read()
                found = fit(log, log.looks, start=found)
                self.latest = snapshot(len(log.looks), found)
            except Exception:  # as with no good look yet; a preview must never end a run
                logging.getLogger(__name__).debug("no online estimate", exc_info=True)
            if first and found:
                continue  # most of that time went to loading the solvers
            busy = QUICK_LOOK_S / max(self._look_s, QUICK_LOOK_S)
            if self._stop.wait(REST_PER_WORK * busy * (time.perf_counter() - began)):
                return
