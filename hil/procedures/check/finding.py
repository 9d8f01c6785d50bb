"""What each part of a check reports."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """One result of `check_bench`. A problem makes the bench unusable; a warning does not."""

    topic: str
    """What was tried, such as "link" or "noise floor"."""
    level: Literal["ok", "skipped", "warning", "problem"]
    """How it came out."""
    text: str
    """What was found."""
    advice: str = ""
    """What to do about it."""
