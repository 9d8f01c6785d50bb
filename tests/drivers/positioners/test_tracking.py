"""A first reading just past zero comes from a restart, or from a table faster than was stated."""

import pytest

from beambench.drivers.positioners import tracking
from beambench.drivers.positioners.base import PositionerSettings
from beambench.drivers.positioners.tracking import LostCountError, Track

from .test_mishaps import Clock


def followed(monkeypatch, readings):
    monkeypatch.setattr(tracking, "time", clock := Clock())
    track = Track(PositionerSettings(driver="sim", azimuth_limits_deg=(-80, 80), speed_deg_per_s=6))
    track.take((-3,), clock.now)
    track.set_off((60,))
    for reading in readings:
        clock.sleep(0.02)
        track.take((reading,), clock.now)
    return track.position


@pytest.mark.parametrize("readings", [(0.06, 3.1, 6.2), (0.06, 60)])
def test_a_fast_table_may_cross_zero(monkeypatch, readings):
    assert followed(monkeypatch, readings) == readings[-1:]


@pytest.mark.parametrize("readings", [(0.06, 0.18), (0.06, 0.06)])
def test_a_slow_table_cannot_have_leapt_there(monkeypatch, readings):
    with pytest.raises(LostCountError, match=r"-3° and then .*0\.06°, as it would after a restart"):
        followed(monkeypatch, readings)
