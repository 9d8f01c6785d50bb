"""The list of runs in a campaign's folder."""

import json
from pathlib import Path
from typing import Any

from ..saving import read_bytes

MANIFEST, SUMMARY = "campaign.json", "summary.csv"


def read_manifest(folder: Path) -> list[dict[str, Any]]:
    """A campaign's runs in order, each with the name of its `log` and its `values`."""
    try:
        return list(json.loads(read_bytes(folder / MANIFEST))["runs"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise ValueError(f"{folder} holds no campaign: it has no valid {MANIFEST}") from None
