"""The HDF5 log, import and export."""

from .log.layout import Header, Look, Snapshot, Status
from .log.reader import Log, read_log
from .log.writer import LogWriter, write_log

__all__ = [
    "Header",
    "Log",
    "LogWriter",
    "Look",
    "Snapshot",
    "Status",
    "read_log",
    "write_log",
]
