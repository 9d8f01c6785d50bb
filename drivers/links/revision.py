"""The revision of the drivers' traffic, which lets a recording from an earlier release replay.

A driver that comes to send other bytes does so only `if since(N)`, where N is one more than the
revision of the last release.
"""

from contextvars import ContextVar

LATEST = 2

revision: ContextVar[int] = ContextVar("revision", default=LATEST)  # only a replay lowers it


def since(first: int) -> bool:
    """Whether to send what this revision added."""
    return revision.get() >= first
