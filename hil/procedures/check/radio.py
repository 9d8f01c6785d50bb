"""What only a software radio can show: where its tone is, and whether its gain suits the signal."""

import math
from collections.abc import Iterator
from operator import methodcaller

import numpy as np

from ....data.units import to_watts
from ....drivers.meters.radios.base import CLIPPED, RadioMeter
from ....drivers.meters.radios.spectrum import Spectrum, Tone
from ...wording import gigahertz
from .finding import Finding
from .probe import OverloadError, Probe

BEAMS = 32  # random ones, whose mean power gives the best beam's to 0.8 dB
AIM_DBFS = -12.0  # for the best beam: room for that error, for drift, and for a stronger path
SUITABLE_DBFS = (-30.0, -3.0)  # lower wastes the converter's range, and higher may clip
CREST = 3  # the largest I or Q of a modulation that is like noise, over its rms amplitude
WIDER = 5  # times the tone's width, in which power that the reading misses is looked for
MOST_MISSED_DB = 0.2


def radio_findings(probe: Probe) -> Iterator[Finding]:
    """The tone and the gain, from the captures of some random beams."""
    meter = probe.rig.call("meter", lambda driver: driver)
    if not isinstance(meter, RadioMeter):
        return
    watts, peaks, beams = [], [], probe.random_beams(BEAMS)
    try:
        for beam in beams:
            watts.append(probe.read(beam, 1)[0])
            peaks.append(meter.peak)
        probe.read(beams[np.argmax(watts)], 1)
    except OverloadError:
        yield _clipping(meter)
        raise
    if isinstance(tone := meter.band, Tone):
        yield _tone(probe, meter, tone, probe.rig.call("meter", methodcaller("spectrum")))
        if not tone.found:
            return
    scale = 1 / to_watts(meter.settings.offset_db or 0)  # from a reading to the full scale
    # With N elements, the best beam has N times the mean power of random ones.
    best = probe.bench.array.active.sum() * np.mean(watts) * scale
    crest = 1 if isinstance(tone, Tone) else CREST
    rise = crest * (math.sqrt(best) - math.sqrt(max(watts) * scale))
    top = max(peaks) + max(rise, 0)  # the peaks hold the noise, DC and any other station too
    yield _gain(meter, 20 * math.log10(max(top, 1e-10)))


def _tone(probe: Probe, meter: RadioMeter, tone: Tone, spectrum: Spectrum) -> Finding:
    if not tone.found:
        return Finding(
            "tone",
            "problem",
            "No tone stands out of the noise on any beam.",
            "Check that the source is on, and its frequency. Raise the gain, or meter.search_hz "
            "and sample_rate_hz. A tone at the radio's own centre is not looked for, and a "
            "modulated signal needs meter.channel_bandwidth_hz.",
        )
    stated_hz = meter.settings.frequency_hz or probe.bench.frequency_hz
    if (found_hz := meter.signal_hz(stated_hz)) is not None:
        apart = f", {(found_hz - stated_hz) / 1e3:+,.0f} kHz from the stated frequency"
        moved = meter.settings.driver == "phaser"  # its bench may have taken the frequency found
        text = f"It is at {gigahertz(round(found_hz, -3))}{'' if moved else apart}."
    elif meter.tone_hz is not None:
        text = f"It is {meter.tone_hz / 1e3:+,.1f} kHz from the radio's centre."
    else:
        text = f"It is {tone.place:+.4f} of the sample rate from the radio's centre."
    if not tone.confirmed:
        advice = "It hardly changes with the beam, so it may be a spur: see that it is the source."
        return Finding("tone", "warning", text, advice)
    noise = tone.noise(spectrum) or 0
    # Noise alone could add its mean and, over so few bins, about as much again.
    missed = tone.power(spectrum, WIDER) - tone.power(spectrum) - 2 * WIDER * noise
    if missed > (10 ** (MOST_MISSED_DB / 10) - 1) * tone.power(spectrum):
        advice = "It is wider than the band that is read: raise meter.tone_width_hz."
        return Finding("tone", "warning", text, advice)
    return Finding("tone", "ok", text)


def _gain(meter: RadioMeter, top_dbfs: float) -> Finding:
    text = f"The best beam should peak at about {top_dbfs:.0f} dBFS."
    advice = _change_gain(meter, round(AIM_DBFS - top_dbfs))
    if SUITABLE_DBFS[0] <= top_dbfs <= SUITABLE_DBFS[1]:
        return Finding("gain", "ok", f"{text} The gain suits it; {advice} would be ideal.")
    harm = "The strongest beams may clip" if top_dbfs > AIM_DBFS else "Weak beams may be lost"
    return Finding("gain", "warning", text, f"{harm}: try {advice}.")


def _clipping(meter: RadioMeter) -> Finding:
    if meter.peak < CLIPPED:
        return Finding("gain", "skipped", "A reading is over meter.overload_dbm.")
    text, advice = "The radio clips.", f"Try {_change_gain(meter, -20)}, and check again."
    if meter.peak > 2:  # no converter gives that
        text, advice = f"A sample is {meter.peak:g}.", "Scale the samples to a full scale of 1."
    return Finding("gain", "problem", text, advice)


def _change_gain(meter: RadioMeter, change_db: int) -> str:
    """In words, within what the radio's gain can do."""
    if (gain_db := getattr(meter.settings, "gain_db", None)) is None:
        return f"{abs(change_db)} dB {'more' if change_db > 0 else 'less'} gain"
    low_db, high_db = getattr(meter.radio, "gain_range_db", (-math.inf, math.inf))
    new_db = min(max(gain_db + change_db, low_db), high_db)
    words = f"meter.gain_db = {new_db:g}"
    if meter.settings.offset_db is not None:
        words += f" with offset_db = {meter.settings.offset_db + gain_db - new_db:g}"
    if rest_db := gain_db + change_db - new_db:
        words += (
            f" and a signal that is {abs(rest_db):g} dB {'stronger' if rest_db > 0 else 'weaker'}"
        )
    return words
