"""Limits on a plan. Count first and build afterwards, so that a slip is refused at once."""

MAX_BEAMS = 100_000  # more is a slip in a step, and would take very long to design
MAX_DIRECTIONS = 2**20  # of a pattern: the whole sphere in steps of 0.25°
# Beams times elements. Each limit is about 2 GB while the plan is made and fitted.
MAX_WEIGHTS = 10_000_000  # enough to calibrate 1,024 elements
MAX_CODEBOOK_WEIGHTS = 35_000_000  # enough for the default grid of 64×64 elements


def check_beams(what: str, beams: int, elements: int, most_weights: int = MAX_WEIGHTS) -> None:
    """Refuse more beams or looks than can be held in memory together."""
    if beams > (most := min(MAX_BEAMS, most_weights // elements)):
        raise ValueError(
            f"{beams:,} {what} are over the limit of {most:,} for {elements:,} elements"
        )
