"""Judges a pattern's cuts against the limits of the bench file."""

from collections.abc import Iterator
from dataclasses import replace

from ...bench.pattern_table import PatternLimits
from .cuts import BeamCut


def with_failures(
    by_axis: list[tuple[BeamCut, ...]], limits: PatternLimits
) -> list[tuple[BeamCut, ...]]:
    """The same cuts, judged. A beam fails if none of its cuts passes through its main lobe."""
    seen = {cut.beam for cuts in by_axis for cut in cuts if not cut.beside_peak}

    def failures(cut: BeamCut) -> tuple[str, ...]:
        if cut.beam not in seen:
            return ("the cut does not pass through its main lobe",)
        return () if cut.beside_peak else tuple(_broken_limits(cut, limits))

    return [tuple(replace(cut, failures=failures(cut)) for cut in cuts) for cuts in by_axis]


def _broken_limits(cut: BeamCut, limits: PatternLimits) -> Iterator[str]:
    """Each limit that the cut breaks, in words. A figure that was not measured breaks its limit."""
    narrowest, widest = limits.width_deg or (None, None)
    pointing, squint = (each and abs(each) for each in (cut.pointing_error_deg, cut.squint_deg))
    for name, value, unit, least, most in (
        ("peak level", cut.peak_level_db, " dB", limits.peak_level_db, None),
        ("pointing error", pointing, "°", None, limits.pointing_error_deg),
        ("width", cut.width_deg, "°", narrowest, widest),
        ("side lobe", cut.side_lobe_db, " dB", None, limits.side_lobe_db),
        ("scan loss", cut.scan_loss_db, " dB", None, limits.scan_loss_db),
        ("squint", squint, "°", None, limits.squint_deg),
    ):
        if value is None:
            if (least, most) != (None, None):
                yield f"its {name} was not measured"
        elif least is not None and value < least:
            yield f"its {name} of {value:.2f}{unit} is under {least:g}{unit}"
        elif most is not None and value > most:
            yield f"its {name} of {value:.2f}{unit} is over {most:g}{unit}"
