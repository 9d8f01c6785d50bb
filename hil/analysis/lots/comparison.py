"""Compares units with a golden one or with their median, and says which stand out and why."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....data.saving import expanded, require_own_table, write_csv
from ....estimators.geometry import Real
from ...view import Shown, Table, View, first_of
from ...wording import clipped, counted, gigahertz, listed, number
from ..result import known
from .likeness import beam_losses, pattern_errors
from .outliers import FEWEST_UNITS, LotFigure, lot_scores, worst_scores
from .units import FIGURES, Unit, read_lot

PathLike = str | os.PathLike[str]

FIRST_COLUMNS = ("name", "file", "created", "outlier")  # of its table
MOST_REASONS = 3  # for one unit: a fault shows in many figures, and the clearest say enough
# Units with calibrations of their own make a beam with other states, and now and then a sound one
# finds quite another solution. tests/benchmarks/lots.py counts the false alarms on calibrated cuts.
OWN_STATES_SLACK = 3.0
LISTED_OUTLIERS, LISTED_REASONS = 12, 8


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """Units of one kind, side by side. `report.write_report` makes its page."""

    units: Sequence[Unit]
    """Each file, with its `name`, `path` and `labels`. Any golden unit is the first."""
    has_golden: bool
    """Whether the reference is a golden unit, and not the median."""
    scores: Sequence[float]
    """Each unit's largest difference, over the largest that a sound unit may show."""
    reasons: Sequence[Sequence[str]]
    """Why each unit is an outlier; empty for one that is not."""
    warnings: Sequence[str]
    """Whatever makes the comparison doubtful, in sentences."""
    columns: Mapping[str, LotFigure]
    """By figure: its `parts`, and the (units, parts) `values` and `differences`."""

    @property
    def outliers(self) -> list[str]:
        """The names of the units that stand out."""
        return [unit.name for unit, why in zip(self.units, self.reasons, strict=True) if why]

    def view(self) -> View:
        """What a person is shown of it."""
        first, outliers = self.units[0], self.outliers
        lot = counted(len(self.units) - self.has_golden, first.kind)
        names = listed([clipped(name, 40) for name in outliers], LISTED_OUTLIERS)
        lines = [
            ("Outliers", f"{len(outliers):,} of {lot} ({names})" if names else f"none of {lot}"),
            ("Reference", f"the golden unit, {first.name}" if self.has_golden else "their median"),
        ]
        if first.kind != "run" and first.frequency_hz > 0:
            lines.append(("Frequency", gigahertz(first.frequency_hz)))
        rows = [
            (u.name, "\n".join(first_of(why, LISTED_REASONS, "in the CSV")))
            for u, why in zip(self.units, self.reasons, strict=True)
        ]
        why = Table("Why they stand out", [row for row in rows if row[1]])
        return View(lines[0][1], lines, [self._table(), *[why] * bool(outliers)], self.warnings)

    def _table(self) -> Table:
        """The largest difference of each figure. A date is shown if it tells units apart."""
        units, golden = self.units, self.has_golden
        verdicts = ["OUTLIER" if why else "" for why in self.reasons]
        cells = {
            "Unit": [clipped(unit.name, 40) for unit in units],
            "Verdict": ["golden", *verdicts[1:]] if golden else verdicts,
            "Score": [f"{score:.1f}" for score in self.scores],
        }
        if any(unit.passed is not None for unit in units):
            cells["Limits"] = [{True: "pass", False: "FAIL", None: ""}[u.passed] for u in units]
        if len({unit.created[:10] for unit in units}) > 1:
            cells["Date"] = [unit.created[:10] for unit in units]
        for column in self.columns.values():
            form = "+z.1f" if column.figure.unit == "°" else "+z.2f"
            cells[column.figure.heading] = [number(each, form) for each in column.largest]
        note = (
            "Each figure is the unit's largest difference from the reference, over its beams or "
            "elements. A score over 1 is more than the lot's scatter explains. A unit with a "
            "named fault is an outlier at any score."
        )
        rows = list(zip(*cells.values(), strict=True))
        return Table("Differences from the reference", rows, list(cells), note)

    def summary(self) -> dict[str, Any]:
        """The object that `compare --json` prints."""
        first = self.units[0]
        return {
            "kind": first.kind,
            "golden": first.name if self.has_golden else None,
            "frequency_hz": known(first.frequency_hz),
            "outliers": self.outliers,
            "units": list(map(self._facts, range(len(self.units)))),
            "warnings": list(self.warnings),
        }

    def save(self, path: PathLike) -> None:
        """Write a CSV file, with each unit's verdict, largest differences and single figures."""
        require_own_table(path := expanded(path), FIRST_COLUMNS)
        rows = list(map(self._facts, range(len(self.units))))
        labels = dict.fromkeys(name for unit in self.units for name in unit.labels)
        for place, row in enumerate(rows):
            own = row.pop("labels")
            row |= {f"labels.{name}": own.get(name) for name in labels}
            row |= {f"difference.{key}": each for key, each in row.pop("differences").items()}
            row["reasons"] = "; ".join(row["reasons"])
            for key, column in self.columns.items():
                names = (f"{key} {part}".strip() for part in column.parts)
                row |= zip(names, column.values[place].round(4).tolist(), strict=True)
        write_csv(path, rows)

    def _facts(self, place: int) -> dict[str, Any]:
        unit = self.units[place]
        return {
            "name": unit.name,
            "file": str(unit.path),
            "created": unit.created,
            "outlier": bool(self.reasons[place]),
            "score": round(self.scores[place], 2),
            "reasons": list(self.reasons[place]),
            "passed": unit.passed,
            "labels": dict(unit.labels),
            "differences": {k: known(c.largest[place].round(4)) for k, c in self.columns.items()},
        }


def compare(
    files: PathLike | Iterable[PathLike],
    *,
    golden: PathLike | None = None,
    frequency_hz: float | None = None,
) -> Comparison:
    """Compare patterns, calibrations or runs, and find the outliers. No file is changed.

    Args:
        files: files, folders or wildcards, all of one kind.
        golden: the file of a unit that is known to be good. Without it, the median serves.
        frequency_hz: of the figures; else that of the golden unit, or of the first.
    """
    sources = [files] if isinstance(files, str | os.PathLike) else files
    units = read_lot(
        map(expanded, sources), None if golden is None else expanded(golden), frequency_hz
    )
    has_golden = golden is not None
    columns = dict(_columns(units, has_golden))
    tested = list(_tested(columns.values(), units))
    faults = _own_faults(units, has_golden)
    scores = lot_scores(tested, np.array(list(map(bool, faults))))
    against = "the golden unit's" if has_golden else "the median"
    reasons = [
        [*own, *_reasons(tested, scores, unit, against)[:MOST_REASONS]]
        for unit, own in enumerate(faults)
    ]
    worst = worst_scores([np.zeros((len(units), 1)), *scores])
    warnings = list(_warnings(units, has_golden))
    if has_golden and sum(map(bool, reasons)) > max(len(units) / 2, 2):
        warnings.append("Most units differ from the golden one. Check it, and its measurement.")
    return Comparison(units, has_golden, worst.tolist(), reasons, warnings, columns)


def _columns(units: Sequence[Unit], has_golden: bool) -> Iterator[tuple[str, LotFigure]]:
    """Each figure that at least two units have."""
    whole = {"pattern": pattern_errors, "run": beam_losses}.get(units[0].kind)
    for key, figure in FIGURES.items():
        owns = [unit.values.get(key, {}) for unit in units]
        parts = np.array(list(dict.fromkeys(part for own in owns for part in own)))
        values = np.array([[own.get(part) for part in parts] for own in owns], float)
        if key == "level_db":
            values[[unit.level_unit != units[0].level_unit for unit in units]] = np.nan
        if (counts := np.isfinite(values).sum(axis=0)).max(initial=0) > 1:
            kept = counts > 0
            yield key, LotFigure(figure, parts[kept].tolist(), values[:, kept], has_golden)
    for key, column in whole(units, has_golden) if whole else ():
        if np.isfinite(column.values).any(axis=1).sum() > 1:
            yield key, column


def _tested(columns: Iterable[LotFigure], units: Sequence[Unit]) -> Iterator[LotFigure]:
    """Each figure part by part and, if it is that of beams, on average."""
    ways = {unit.aperture[1].tobytes() for unit in units if unit.aperture}
    slack = OWN_STATES_SLACK if len(ways) > len(units) / 2 else 1.0
    for column in columns:
        of_beams = [" beam " in part for part in column.parts]
        yield replace(column, slack=np.where(of_beams, slack, 1.0))
        if all(of_beams) and of_beams[1:]:
            yield column.averaged()


def _own_faults(units: Sequence[Unit], has_golden: bool) -> list[list[str]]:
    """Each unit's named faults, but for those that the reference has too."""
    counts = Counter(fault for unit in units for fault in unit.faults)
    usual = {fault for fault, count in counts.items() if count > len(units) / 2}
    usual = set(units[0].faults) if has_golden else usual
    return [[text for key, text in unit.faults.items() if key not in usual] for unit in units]


def _reasons(
    columns: Sequence[LotFigure], scores: Sequence[Real], unit: int, against: str
) -> list[str]:
    """A sentence for each figure that stands out, the clearest first."""
    found: dict[str, str] = {}
    own = [
        (np.nan_to_num(each[unit]), column) for each, column in zip(scores, columns, strict=True)
    ]
    for score, column in sorted(own, key=lambda pair: -pair[0].max()):
        figure, part = column.figure, int(score.argmax())
        if score[part] > 1:
            size = column.differences[unit, part]
            what = f"the {figure.words} {column.parts[part]}".strip()
            how = f"{abs(size):.2f} {figure.unit}".replace(" °", "°")
            found.setdefault(
                figure.words, f"{what} is {how} {'over' if size > 0 else 'under'} {against}"
            )
    return list(found.values())


def _warnings(units: Sequence[Unit], has_golden: bool) -> Iterator[str]:
    first = units[0]
    if len(units) == 2 and not has_golden:
        yield "Of two units, either may be the odd one. Name the good one with --golden."
    elif len(units) < FEWEST_UNITS:
        yield "So few units do not show their own scatter, so only a plain fault makes an outlier."
    for unlike, names in (
        (
            f"have levels in another unit than {first.level_unit}, which are left out",
            (u.name for u in units if u.level_unit != first.level_unit),
        ),
        (
            "have other beams; only those with the same names are compared",
            (u.name for u in units if set(u.curves.beams) != set(first.curves.beams)),
        ),
        (
            "were measured at another frequency",
            (u.name for u in units if abs(u.frequency_hz / first.frequency_hz - 1) > 1e-3),
        ),
    ):
        if which := listed(list(names), 3):
            yield f"Unlike {first.name}, these {unlike}: {which}."
    shared = Counter(text for unit in units for text in unit.faults.values())
    for text in first.faults.values() if has_golden else ():
        yield f"In the golden unit, {text}."
    for text, count in shared.items():
        if count > len(units) / 2 and not has_golden:
            yield f"In {count:,} of the {len(units):,} units, {text}."
