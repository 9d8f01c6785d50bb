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
        (SIM.replace("seed = 1", "step_deg = 5"), "sequence.step_deg is not a key here; choose"),
        (SIM + "[estimator]\nmu = 1", "the file already has this table"),
        (SIM + 'method = "auto"\n', "this key is already set"),
        (SIM + "noise_dbm = −70\n", "a number looks like -1.5"),
    ],
)
def test_the_message_says_how_to_mend_it(text, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        Bench.parse(text)
