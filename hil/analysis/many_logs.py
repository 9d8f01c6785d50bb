"""Re-estimating many logs at once."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...data import read_log
from ...data.saving import absolute, as_given, expanded
from ...estimators import METHODS
from ..parallel import parallel_map
from .one_log import TRACKER, analyse
from .result import Result

SUFFIXES = (".h5", ".hdf5")


def find_logs(sources: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Files as named, the logs in folders, and patterns, which Windows' shells leave to us."""
    found: list[Path] = []
    for source in map(expanded, sources):
        logs = [log for path in _matches(source) for log in _logs_at(path)]
        if not logs:
            raise FileNotFoundError(f"there are no logs (.h5) at {source}")
        found += logs
    return list(dict.fromkeys(found))


def _matches(source: Path) -> list[Path]:
    """Brackets are common in names, so they make a pattern only where no name has them."""
    if source.exists() or glob.escape(str(source)) == str(source):
        return [source]
    folder = next((parent for parent in source.parents if parent.exists()), Path())
    rest = str(source.relative_to(folder))
    for pattern in (rest.replace("[", "[[]"), rest):
        if names := glob.glob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
            return sorted(folder / name for name in names)
    return []


def _logs_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    named = (file for file in path.rglob("[!.]*") if file.suffix.lower() in SUFFIXES)
    return sorted(file for file in named if not file.is_dir())


def analyse_many(
    sources: Iterable[str | os.PathLike[str]],
    methods: Sequence[str | None] = (None,),
    *,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[list[Result]]:
    """For each log in order, a result a method, using all cores or a Dask cluster.

    A log that cannot be estimated gives results whose outcome is "error". `options` are those of
    `analyse`.
    """
    if unknown := set(methods) - {None, TRACKER, *METHODS}:
        raise ValueError(f"{unknown.pop()!r} is no method; choose from {', '.join(METHODS)}")
    logs = find_logs(sources)
    # Workers have working folders of their own.
    for name in ("calibration", "interference"):
        if isinstance(options.get(name), str | os.PathLike):
            options[name] = absolute(options[name])
    work = partial(_analyse_one, folder=Path.cwd(), methods=methods, options=options)
    return parallel_map(work, logs, scheduler)


def _analyse_one(
    path: Path, folder: Path, methods: Sequence[str | None], options: dict[str, Any]
) -> list[Result]:
    results, log = [], None
    for method in methods:
        try:
            log = log or read_log(as_given(folder / path, path))
            results.append(replace(analyse(log, method, **options), log=path))
        except (ValueError, OSError, MemoryError) as error:
            results.append(Result(path, method or "", 0, outcome="error", message=str(error)))
    return results
