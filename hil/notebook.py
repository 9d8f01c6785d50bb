"""A progress bar in a notebook's cell, for work that is given no observer of its own."""

import inspect
import math
import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

REDRAW_S = 0.25  # quick enough to look alive, and far below a notebook's limit on messages


def shows_progress(
    title: str,
) -> Callable[[Callable[Arguments, Outcome]], Callable[Arguments, Outcome]]:
    """In a notebook, show a bar while the function works. Any `on_look` or `on_trial` drives it."""

    def decorate(work: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
        hooks = {"on_look", "on_trial"} & inspect.signature(work).parameters.keys()

        @wraps(work)
        def shown(*arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
            if not _in_notebook() or any(options.get(hook) for hook in hooks):
                return work(*arguments, **options)
            bar = _Bar(title)
            options.update(dict.fromkeys(hooks, bar.advance))
            try:
                return work(*arguments, **options)
            finally:
                bar.draw("")  # the result takes its place

        return shown

    return decorate


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class _Bar:
    """Plain HTML, which needs no widgets."""

    def __init__(self, title: str) -> None:
        self._title, self._done, self._runs, self._drawn_at = title, 0, 1, -math.inf
        self._output = sys.modules["IPython.display"].display({}, raw=True, display_id=True)
        self.draw(title, "<progress></progress>")

    def advance(self, progress: Any = None) -> None:
        done, total = (progress.looks, progress.total) if progress else (self._done + 1, None)
        self._done, self._runs = done, self._runs + (done <= self._done)
        if (now := time.monotonic()) - self._drawn_at < REDRAW_S:
            return
        self._drawn_at = now
        run = f", run {self._runs}" if self._runs > 1 else ""
        count = f"{done:,} of {total:,}" if total else f"{done:,}"
        filled = f' value="{done}" max="{total}"' if total else ""
        unit = "looks" if progress else "trials"
        self.draw(f"{self._title}{run}: {count} {unit}", f"<progress{filled}></progress>")

    def draw(self, text: str, bar: str = "") -> None:
        self._output.update({"text/plain": text, "text/html": f"{bar} {text}"}, raw=True)
