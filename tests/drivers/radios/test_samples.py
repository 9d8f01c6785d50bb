"""From samples to a power, through `python_iq`."""

import numpy as np
import pytest

from beambench.drivers import InstrumentError

from .air import RATE_HZ, Air, hardware, listening

FLOOR_DBFS = -60 + 10 * np.log10(9 / 4096)  # the air's noise in a tone's nine bins


@pytest.mark.parametrize("tone_hz", [437e3, 500e3 + 488, -1.3e6, 25e3])
def test_a_tone_reads_true_over_50_db_wherever_it_is(tone_hz):
    air = Air(tone_hz, noise_dbfs=-75)
    with listening(air) as (read, _):
        for dbfs in (-26, -6, -56, -46):
            air.level = 10 ** (dbfs / 20)
            assert read() == pytest.approx(dbfs, abs=0.2)


@pytest.mark.parametrize("spur_dbfs", [-50, -25, -12], ids=["weak", "strong", "over the tone"])
def test_a_null_reads_the_noise_and_not_a_spur_even_as_the_first_look(spur_dbfs):
    with listening(Air(spurs={700e3: spur_dbfs})) as (read, _):
        for _ in range(3):
            assert max(read(null=True) for _ in range(10)) < FLOOR_DBFS + 8
            assert read() == pytest.approx(-20, abs=0.05)


def test_a_weak_first_look_is_read_at_the_tone_that_a_strong_beam_showed():
    """At 2 dB over the band's noise, the look itself could not show where the tone is."""
    air = Air(level=0.01)
    with listening(air) as (read, rig):
        rig.measure_floor(1)
        air.level = 10 ** ((FLOOR_DBFS + 2) / 20)
        mean = np.mean([10 ** (read() / 10) for _ in range(100)])
    assert 10 * np.log10(mean / 10 ** (FLOOR_DBFS / 10)) == pytest.approx(4.1, abs=0.8)


@pytest.mark.parametrize("step_hz", [300, 5e3, 60e3])
def test_a_drifting_tone_is_followed_also_across_nulls(step_hz):
    air = Air(200e3, spurs={-300e3: -35})
    with listening(air) as (read, _):
        read()
        for look in range(24):
            air.tone_hz, air.level = air.tone_hz + step_hz, 0.1 if look % 2 else 0.01
            if 8 <= look < 16:
                assert read(null=True) < FLOOR_DBFS + 8
            else:
                assert read() == pytest.approx(20 * np.log10(air.level), abs=0.15)


@pytest.mark.parametrize("spur_dbfs", [-70, -40])
def test_a_tone_that_drifts_past_a_spur_in_a_null_is_not_lost_to_it(spur_dbfs):
    air = Air(400e3, spurs={505e3: spur_dbfs})
    with listening(air) as (read, _):
        for look in range(12):
            if 3 <= look < 9:
                assert read(null=True) < FLOOR_DBFS + 8
            else:
                assert read() == pytest.approx(-20, abs=0.05)
            air.tone_hz += 30e3


@pytest.mark.parametrize("seed", range(4))
def test_a_product_of_distortion_is_not_taken_for_the_tone_beside_a_stronger_spur(seed, caplog):
    class Compressed(Air):
        def read_iq(self, count):
            product = 3 * (self.level * abs(self.gain)) ** 3 * self.wave(-3 * self.tone_hz, count)
            return super().read_iq(count) + product

    air = Compressed(spurs={900e3: -15}, seed=seed)
    air.channel = 0.25 * np.exp(2j * np.pi * air.rng.random(16))
    with listening(air) as (read, _):
        read()
        air.channel = np.full(16, 0.25)
        assert read() == pytest.approx(-20, abs=0.05)
    assert not caplog.text


def test_a_source_that_comes_on_late_takes_over_from_a_spur(caplog):
    air = Air(level=0, spurs={700e3: -50})
    with listening(air) as (read, _):
        read()
        assert "saw no tone that follows the beam" in caplog.text
        air.level = 0.1
        assert read() == pytest.approx(-20, abs=0.05)
        assert read(null=True) < FLOOR_DBFS + 8


def test_a_tone_at_the_centre_is_never_read_as_noise():
    with listening(air := Air(20e3, level=0.7)) as (read, _):
        read()
        air.tone_hz = 4e3
        assert read() == "unreadable"
        air.tone_hz = -20e3
        assert read() == pytest.approx(20 * np.log10(0.7), abs=0.05)
    air.tone_hz = 1.5e3
    with listening(air) as (read, _), pytest.raises(InstrumentError, match="at the radio's centre"):
        read()


def test_the_image_of_a_tone_that_has_left_the_search_is_not_followed():
    with listening(air := Air(), search_hz=300e3) as (read, _):
        read()
        air.tone_hz = -600e3
        assert read() < FLOOR_DBFS + 8


def test_another_station_does_not_take_over_from_the_tone():
    air = Air()
    with listening(air) as (read, _):
        read()
        air.spurs = {900e3: -10}
        assert [read(), read()] == pytest.approx([-20, -20], abs=0.05)
        assert read(null=True) < FLOOR_DBFS + 8


def test_a_wide_signal_in_a_null_is_not_taken_for_the_tone():
    air = Air()
    with listening(air) as (read, _):
        read()
        air.spurs = dict.fromkeys(air.rng.uniform(0.9e6, 1.2e6, 300), -55)
        assert read(null=True) < FLOOR_DBFS + 8


def test_an_unsteady_tone_is_summed_over_its_width():
    class Wobbling(Air):
        def wave(self, hertz, count):
            return super().wave(hertz, count) * np.exp(8j * np.sin(np.arange(count) / 300))

    with listening(Wobbling(), tone_width_hz="100 kHz") as (read, _):
        assert read() == pytest.approx(-20, abs=0.05)
    with listening(Wobbling()) as (read, _):
        assert read() < -22


def test_a_wide_band_that_reaches_dc_holds_only_the_tone():
    with listening(Air(10e3), tone_width_hz="100 kHz") as (read, _):
        assert read() == pytest.approx(-20, abs=0.05)


def test_a_band_holds_its_carriers_and_neither_dc_nor_its_neighbours():
    carriers = dict.fromkeys(np.arange(-940e3, 950e3, 40e3), -45)
    air = Air(1.2e6, spurs=carriers)
    with listening(air, channel_bandwidth_hz="2 MHz") as (read, rig):
        assert read() == pytest.approx(-45 + 10 * np.log10(len(carriers)), abs=0.1)
        assert rig.measure_floor(8).power_watts == pytest.approx(1e-9 / 2, rel=0.15)


def test_the_floor_comes_from_the_capture_while_the_source_is_on():
    with listening(Air(spurs={700e3: -30})) as (_, rig):
        floor_dbfs = 10 * np.log10(rig.measure_floor(8).power_watts / 1e-3)
    assert floor_dbfs == pytest.approx(FLOOR_DBFS, abs=0.3)


def test_an_offset_gives_dbm():
    assert hardware().meter.unit_name == "dBFS"
    assert hardware(offset_db=0).meter.unit_name == "dBm"
    with listening(Air(), offset_db=-30) as (read, _):
        assert read() == pytest.approx(-50, abs=0.05)


def test_each_receiver_is_tested_for_clipping_before_they_are_summed():
    class Two(Air):
        opposed = 0.0

        def read_iq(self, count):
            samples, common = super().read_iq(count), self.opposed * self.wave(1.01e6, count)
            return np.array([samples + common, samples - common])

    with listening(air := Two()) as (read, _):
        assert read() == pytest.approx(-20 + 6.02, abs=0.05)
        air.opposed = 0.85
        assert read() == "overload"


def test_a_capture_that_lost_samples_is_taken_again():
    class Slow(Air):
        losses = 0

        def read_iq(self, count):
            self.losses -= 1
            if self.losses >= 0:
                raise OverflowError
            return super().read_iq(count)

    with listening(air := Slow()) as (read, _):
        read()
        air.losses = 3
        assert read() == pytest.approx(-20, abs=0.05)
        air.losses = 99
        with pytest.raises(InstrumentError, match="lower sample_rate_hz"):
            read()


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        (np.zeros(100, complex), r"shape \(100,\)"),
        (None, r"shape \(\)"),
        (np.zeros(4096), "complex samples, not float64"),
        (np.full(4096, complex(np.nan)), "not numbers"),
    ],
)
def test_what_is_no_capture_is_no_reading(capture, message):
    air = Air()
    air.read_iq = lambda count: capture
    with listening(air) as (read, _), pytest.raises(InstrumentError, match=message):
        read()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel_bandwidth_hz": RATE_HZ}, "sample_rate_hz of at least 5 MHz"),
        ({"tone_width_hz": 1e4, "sample_rate_hz": None}, "sample_rate_hz of at least 0.16 MHz"),
        ({"search_hz": 1e4, "channel_bandwidth_hz": 1e6}, "search_hz is for a tone"),
    ],
)
def test_a_band_that_cannot_be_read_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        hardware(**keys)
