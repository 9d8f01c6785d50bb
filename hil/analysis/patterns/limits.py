"""Pass or fail."""

from collections.abc import Iterator

from ...bench.pattern_table import PatternLimits
from .cuts import BeamCut


def broken_limits(cut: BeamCut, limits: PatternLimits) -> Iterator[str]:
    """Each limit that the cut breaks, in words. A figure that was not measured breaks its limit."""
    narrowest, widest = limits.width_deg or (None, None)
    pointing, squint = limits.pointing_error_deg, limits.squint_deg
    for name, value, unit, least, most in (
        ("peak level", cut.peak_level_db, " dB", limits.peak_level_db, None),
        ("pointing error", cut.pointing_error_deg, "°", pointing and -pointing, pointing),
        ("width", cut.width_deg, "°", narrowest, widest),
        ("side lobe", cut.side_lobe_db, " dB", None, limits.side_lobe_db),
        ("scan loss", cut.scan_loss_db, " dB", None, limits.scan_loss_db),
        ("squint", cut.squint_deg, "°", squint and -squint, squint),
    ):
        if value is None:
            if (least, most) != (None, None):
                yield f"its {name} was not measured"
        elif least is not None and value < least:
            yield f"its {name} of {value:.2f}{unit} is under {least:g}{unit}"
        elif most is not None and value > most:
            yield f"its {name} of {value:.2f}{unit} is over {most:g}{unit}"
