"""Logs whose every value follows from its row's number, so that any reader can check them."""

import h5py
import numpy as np

from beambench.data import Header, Look, write_log

HEADER = Header(
    np.array([[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]]),
    kind="list",
    readings_per_look=2,
    frequency_hz=28e9,
    notes="horn at 2 m, 20 °C",
    software="beambench test",
)


def look(number):
    watts = 1e-9 * (number + 1)
    return Look(
        time=1.7e9 + number,
        power=watts,
        status=0,
        weights=np.exp(1j * number * np.arange(4)) / 2,
        readings=[0.5 * watts, 1.5 * watts],
        azimuth_deg=number % 90,
        elevation_deg=-(number % 45),
        phase_states=(number + np.arange(4)) % 64,
    )


def make_log(path, rows=10, capacity=None):
    with write_log(path, HEADER, capacity or rows) as writer:
        writer.record("noise", watts=1.25e-12)
        for number in range(rows):
            writer.append(look(number))
    return path


def sound_rows(path):
    """The count that plain h5py finds, having checked every value of every row before it."""
    with h5py.File(path, "r") as file:
        count = int(file["count"][()])
        stored = {name: file[name][:count] for name in Look._fields}
    expected = zip(*map(look, range(count)), strict=True)
    for name, values in zip(Look._fields, expected, strict=False):
        assert (np.transpose(values) == stored[name].T).all(), name
    return count


def offset_of(path, name):
    with h5py.File(path, "r") as file:
        return file[name].id.get_offset()


def flip_bit(path, offset, bit=0):
    raw = bytearray(path.read_bytes())
    raw[offset] ^= 1 << bit
    path.write_bytes(raw)
