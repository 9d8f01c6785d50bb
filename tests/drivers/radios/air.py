"""A radio of the tests' own, whose samples owe nothing to the simulator."""

from contextlib import contextmanager

import numpy as np

from beambench.drivers import Hardware, open_rig

RATE_HZ = 4e6


class Air:
    """An array and a radio. The tone's amplitude is `level` times that of the broadside pattern."""

    def __init__(self, tone_hz=437e3, level=0.1, noise_dbfs=-60, spurs=(), seed=0):
        self.tone_hz, self.level, self.spurs = tone_hz, level, dict(spurs)
        self.noise, self.rng = 10 ** (noise_dbfs / 20), np.random.default_rng(seed)
        self.channel = np.full(16, 0.25)

    def apply(self, setting):
        self.gain = setting.weights.conj() @ self.channel

    def wave(self, hertz, count):
        return np.exp(2j * np.pi * (hertz / RATE_HZ * np.arange(count) + self.rng.random()))

    def read_iq(self, count):
        tone = self.level * self.gain * self.wave(self.tone_hz, count)
        others = sum(10 ** (db / 20) * self.wave(hz, count) for hz, db in self.spurs.items())
        noise = self.noise * self.rng.normal(0, 0.5**0.5, 2 * count).view(complex)
        return tone + 0.03 * tone.conj() + others + 0.2 + noise  # with an image and a large DC


def hardware(**keys):
    meter = {"driver": "python_iq", "sample_rate_hz": RATE_HZ, "samples": 4096} | keys
    return Hardware(frequency_hz="2.4 GHz", array={"driver": "python"}, meter=meter)


@contextmanager
def listening(air, **keys):
    """Gives a function that reads the broadside beam, or a null, in dBFS; and the rig."""
    bench = hardware(**keys)

    def read(null=False):
        look = rig.measure(bench.array.realise(np.tile([1, -1 if null else 1], 8)), 1)
        return 10 * np.log10(look.power_watts / 1e-3) if look.status == "good" else look.status

    with open_rig(bench, array=air, meter=air) as rig:
        yield read, rig
