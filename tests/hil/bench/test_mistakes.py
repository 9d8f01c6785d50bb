"""What a new user is told after pasting lines into the wrong part of a bench file."""

import re

import pytest

from beambench.hil import Bench

from ..benches import SIM


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('channel = "static"' + SIM, "channel is not a key here; it belongs in [simulation]"),
        (SIM + "settle_s = 0.1", "it belongs in [positioner] or [array]"),
        (SIM.replace("seed = 1", "step_deg = 5"), 'not a key here; it needs kind = "raster"'),
        (SIM.replace("seed = 1", "target_loss_db = 1"), 'it needs kind = "adaptive"'),
        (SIM.replace("seed = 1", 'beams = "a.csv"'), 'it needs kind = "list" or "adaptive"'),
        (SIM.replace("[meter]", "baud = 9600\n[meter]"), 'it needs driver = "serial"'),
        (
            SIM.replace("[meter]", "[meter]\ncalibration = 1"),
            "table. In this table it needs driver",
        ),
        (SIM.replace("seed = 1", "zzz = 5"), "sequence.zzz is not a key here; choose"),
        (SIM.replace("10e9", '"10"'), "'10' has no unit"),
        (SIM + "[estimator]\nmu = 1", "the file already has this table"),
        (SIM + 'method = "auto"\n', "this key is already set"),
        (SIM + "noise_dbm = −70\n", "a number looks like -1.5"),
    ],
)
def test_the_message_says_how_to_mend_it(text, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        Bench.parse(text)
