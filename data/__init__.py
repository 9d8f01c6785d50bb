"""The HDF5 log, import and export."""

from .log.layout import Header, Look, Snapshot, Status
from .log.reader import Log, read_log, read_sweeps
from .log.writer import LogWriter, write_log
from .pattern.reader import Pattern, read_pattern

__all__ = [
    "Header",
    "Log",
    "LogWriter",
    "Look",
    "Pattern",
    "Snapshot",
    "Status",
    "read_log",
    "read_pattern",
    "read_sweeps",
    "write_log",
]
