"""Hardware in the loop: bench files, runs, campaigns, re-estimation, reports and the command line.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.exchange import export_log as export_log
    from .analysis.exchange import import_log as import_log
    from .analysis.many_logs import analyse_many as analyse_many
    from .analysis.one_log import analyse as analyse
    from .analysis.patterns.result import PatternResult as PatternResult
    from .analysis.patterns.result import analyse_pattern as analyse_pattern
    from .analysis.result import Result as Result
    from .bench.calibration_file import Calibration as Calibration
    from .bench.file import Bench as Bench
    from .measure.job import Interrupted as Interrupted
    from .measure.job import run as run
    from .measure.loop import Progress as Progress
    from .procedures.calibration import calibrate as calibrate
    from .procedures.campaign import run_campaign as run_campaign
    from .procedures.check.checkup import check_bench as check_bench
    from .procedures.codebook import Codebook as Codebook
    from .procedures.codebook import make_codebook as make_codebook
    from .procedures.learning import calibrate_from as calibrate_from
    from .procedures.patterns.measuring import PatternInterrupted as PatternInterrupted
    from .procedures.patterns.measuring import PatternProgress as PatternProgress
    from .procedures.patterns.measuring import measure_pattern as measure_pattern
    from .procedures.steering import SteeredBeam as SteeredBeam
    from .procedures.steering import steer_array as steer_array
    from .report.frames import to_pandas as to_pandas
    from .report.frames import to_xarray as to_xarray
    from .study.curves import run_study as run_study

_HOMES = {
    "Bench": "bench.file",
    "Calibration": "bench.calibration_file",
    "Codebook": "procedures.codebook",
    "Interrupted": "measure.job",
    "PatternInterrupted": "procedures.patterns.measuring",
    "PatternProgress": "procedures.patterns.measuring",
    "PatternResult": "analysis.patterns.result",
    "Progress": "measure.loop",
    "Result": "analysis.result",
    "SteeredBeam": "procedures.steering",
    "analyse": "analysis.one_log",
    "analyse_many": "analysis.many_logs",
    "analyse_pattern": "analysis.patterns.result",
    "calibrate": "procedures.calibration",
    "calibrate_from": "procedures.learning",
    "check_bench": "procedures.check.checkup",
    "export_log": "analysis.exchange",
    "import_log": "analysis.exchange",
    "make_codebook": "procedures.codebook",
    "measure_pattern": "procedures.patterns.measuring",
    "run": "measure.job",
    "run_campaign": "procedures.campaign",
    "run_study": "study.curves",
    "steer_array": "procedures.steering",
    "to_pandas": "report.frames",
    "to_xarray": "report.frames",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:  # for completion in a notebook
    return [*__all__, "report"]
