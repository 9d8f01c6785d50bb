"""Hardware in the loop: bench files, runs, campaigns, re-estimation, reports and the command line.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import analyse as analyse
    from .bench import Bench as Bench
    from .calibration import Calibration as Calibration
    from .calibration_run import calibrate as calibrate
    from .campaign import run_campaign as run_campaign
    from .check import check_bench as check_bench
    from .files import export_log as export_log
    from .files import import_log as import_log
    from .job import Interrupted as Interrupted
    from .job import run as run
    from .loop import Progress as Progress
    from .offline import analyse_many as analyse_many
    from .result import Result as Result
    from .study import run_study as run_study

_HOMES = {
    "Bench": "bench",
    "Calibration": "calibration",
    "Interrupted": "job",
    "Progress": "loop",
    "Result": "result",
    "analyse": "analysis",
    "analyse_many": "offline",
    "calibrate": "calibration_run",
    "check_bench": "check",
    "export_log": "files",
    "import_log": "files",
    "run": "job",
    "run_campaign": "campaign",
    "run_study": "study",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
