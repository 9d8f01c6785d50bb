"""Re-estimating many logs at once."""

import glob
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ...data import Log, read_log
from ...data.readings import readings_in
from ...data.saving import absolute, as_given, expanded
from ...estimators import METHODS
from ..parallel import parallel_map
from .conclusion import number_or_name
from .fitting import TRACKER
from .one_log import analyse
from .result import Result

SUFFIXES = (".h5", ".hdf5")
SCENES_PER_JOB = 40  # enough to pay for reading the log again, and few enough for a progress bar
# `auto` takes some twenty seconds for so many scenes, and this method a fifth of that. On some
# 25 scenes from each of four public sets, the two were equally accurate.
QUICK_METHOD, MOST_SCENES_FOR_AUTO = "one_path", 200

FAILURES = (ValueError, OSError, MemoryError)  # of one log, after which the others go on


def find_logs(sources: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Files as named, the logs in folders, and patterns, which Windows' shells leave to us."""
    found: list[Path] = []
    for source in map(expanded, sources):
        logs = [log for path in matches(source) for log in _logs_at(path)]
        if not logs:
            raise FileNotFoundError(f"there are no logs (.h5) at {source}")
        found += logs
    return list(dict.fromkeys(found))


def require_present(path: Path) -> None:
    """Refuse a name from `find_logs` that leads nowhere, and may have been meant as a folder."""
    if path.suffix.lower() not in SUFFIXES and not path.exists():
        raise FileNotFoundError(
            f"there is no file or folder {path}; give a log (.h5), a folder of logs, or a "
            "wildcard such as night/*.h5"
        )


def matches(source: Path) -> list[Path]:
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


def require_methods(methods: Iterable[str | None]) -> None:
    """Refuse an unknown estimator before any log is read."""
    if unknown := set(methods) - set(METHODS):
        raise ValueError(
            f"{unknown.pop()!r} is not a known method; choose from {', '.join(METHODS)}"
        )


def analyse_many(
    sources: Iterable[str | os.PathLike[str]],
    methods: Sequence[str | None] = (None,),
    *,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[list[Result]]:
    """Each log's or scene's results in turn, one for each method, on all cores or a Dask cluster.

    A log that cannot be estimated gives results whose outcome is "error". `options` are those of
    `analyse`.
    """
    require_methods(set(methods) - {None, TRACKER})
    logs = find_logs(sources)
    # Workers have working folders of their own.
    for name in ("calibration", "interference"):
        if isinstance(options.get(name), str | os.PathLike):
            options[name] = absolute(options[name])
    return _in_order(logs, _Work(Path.cwd(), methods, options), scheduler)


@dataclass(frozen=True)
class _Work:
    """What a worker needs to know."""

    folder: Path
    methods: Sequence[str | None]
    options: dict[str, Any]

    def one_log(self, path: Path) -> list[Result] | int:
        """Its results or, if it holds many scenes, their number."""
        try:
            require_present(found := as_given(self.folder / path, path))
            log = read_log(found)
            if log.has_scenes:
                return len(readings_in(log).scenes.names)
        except FAILURES as error:
            return [_failure(path, method, error) for method in self.methods]
        return self._results(path, log)

    def scenes(self, path: Path, numbers: range) -> list[list[Result]]:
        stored, answers = readings_in(read_log(self.folder / path, slice(0))), []
        for number in numbers:
            one = replace(stored.log_of(number), path=path)
            # A scene that missed some beams is no reason to refuse --looks.
            looks = self.options.get("looks") and min(self.options["looks"], len(one.looks))
            name = number_or_name(stored.scenes.names[number])
            results = self._results(path, one, looks=looks)
            answers.append([replace(result, scene=name) for result in results])
        return answers

    def _results(self, path: Path, log: Log, **changes: Any) -> list[Result]:
        results = []
        for method in self.methods:
            try:
                result = replace(analyse(log, method, **self.options | changes), log=path)
            except FAILURES as error:
                result = _failure(path, method, error)
            results.append(result)
        return results


def _in_order(logs: list[Path], work: _Work, scheduler: str | None) -> Iterator[list[Result]]:
    for path, answer in zip(logs, parallel_map(work.one_log, logs, scheduler), strict=True):
        if isinstance(answer, list):
            yield answer
            continue
        numbers = range(answer)
        own = work if answer <= MOST_SCENES_FOR_AUTO else _quick(work, path, answer)
        jobs = [numbers[start : start + SCENES_PER_JOB] for start in numbers[::SCENES_PER_JOB]]
        for answers in parallel_map(partial(own.scenes, path), jobs, scheduler):
            yield from answers


def _quick(work: _Work, path: Path, scenes: int) -> _Work:
    if None in work.methods:
        logging.getLogger(__name__).info(
            "%s holds %d scenes, so each is fitted with one plane wave (%s). --method auto "
            "tries richer models, and takes several times as long.",
            path, scenes, QUICK_METHOD,
        )  # fmt: skip
    return replace(work, methods=[method or QUICK_METHOD for method in work.methods])


def _failure(path: Path, method: str | None, error: Exception) -> Result:
    return Result(path, method or "", 0, outcome="error", message=str(error))
