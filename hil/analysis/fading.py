"""Whether a log's single readings show a steady scene or a fading one."""

import numpy as np

from ...data.log.reader import Rows
from ...estimators.geometry import POWER_DB_PER_NEPER
from .quality import single_readings

# Single readings count as independent fades if their variance is within this factor of a fade's.
# Chosen by judgement: a wider one takes noisy steady readings for fading, a narrower the reverse.
FADING_TOLERANCE = 2
FEWEST_REPEATS = 8  # degrees of freedom; a variance from fewer is often out by that factor
# The looks that are judged: the strongest for steadiness, and the first for fading. These are
# enough to tell, and more cost time.
STEADY_LOOKS, FADING_LOOKS = 24, 1000


def steady_scatter_db(rows: Rows, noise: float | None) -> float | None:
    """The rms scatter of a look, if the scene is steady by the test that a search uses."""
    from ...sequences.scatter import ScatterTest  # loads SciPy

    test, good = ScatterTest(noise), rows[rows.power > 0]
    strong = good[np.argsort(-good.power)[:STEADY_LOOKS]].view(np.recarray)
    for weights, readings in zip(strong.weights, single_readings(strong), strict=True):
        test.add(weights, readings)
    return float(2 * POWER_DB_PER_NEPER * test.scatter**0.5) if test.steady else None


def diversity_of(rows: Rows) -> int | None:
    """The number of readings in a look, if each of them is one independent fade.

    A scene that is not steady need not pass: its meter may average several fades in a reading.
    """
    good = rows[rows.power > 0][:FADING_LOOKS]
    count = rows.readings.shape[1]
    strong = good[good.power >= np.median(good.power)] if len(good) else good
    if len(strong) * (count - 1) < FEWEST_REPEATS:
        return None
    # Exponential readings have a variance, over their mean squared, of count / (count + 1).
    variances = single_readings(strong.view(np.recarray)).var(axis=1, ddof=1)
    scatter = np.mean(variances / strong.power**2) * (count + 1) / count
    return count if 1 / FADING_TOLERANCE < scatter < FADING_TOLERANCE else None
