"""What a column looks like, where its name gives it no role."""

import re
from collections import defaultdict

from ..cells import DEGREES
from ..matrices import numbered
from ..sheet import Column

FEWEST_IN_SERIES = 3  # two numbered columns are more often two meters than two scenes
FEWEST_UNLABELLED = 8  # a narrower table without a header is more often a list of looks


def is_angle(column: Column) -> bool:
    """Whether a column with no role looks like an angle."""
    named = re.search(r"\b(?:angles?|theta|phi)\b|[θφ]| (?:first|second)$", column.name)
    numbers, unit = column.sample()
    return (
        not (column.role or column.family) and numbers.size > 0 and bool(named or unit in DEGREES)
    )


def numbered_series(columns: list[Column]) -> list[Column]:
    """The longest set of columns whose labels differ only in a number."""
    series = defaultdict(list)
    for column in columns:
        if parts := numbered(column):
            series[parts[0]].append(column)
    return max(series.values(), key=len, default=[])


def called(columns: list[Column], name: str) -> Column | None:
    """The first whose whole name fits this regular expression."""
    return next((column for column in columns if re.fullmatch(name, column.name)), None)
