"""Numbers come out of any pickle that holds only numbers, and nothing in one is ever run."""

import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beambench.data.exchange.pickles import read_numbers

NUMBERS = [1.5, -2.0, 3.0]


def read(folder, data, count=3):
    (path := folder / "values.pkl").write_bytes(data)
    return read_numbers(path, count).tolist()


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_lists_scalars_and_arrays_of_any_protocol(protocol, tmp_path):
    mixed = [np.float32(1.5), -2, np.int64(3)]
    for value in (NUMBERS, tuple(NUMBERS), mixed, np.array(NUMBERS), np.array(NUMBERS, ">f4")):
        assert read(tmp_path, pickle.dumps(value, protocol)) == NUMBERS
    assert read(tmp_path, pickle.dumps(np.float64(10.4e9), protocol), 1) == [10.4e9]


def test_the_names_of_numpy_1_and_2(tmp_path):
    data = pickle.dumps(np.array(NUMBERS), 2).replace(b"._core.", b".core.")
    assert read(tmp_path, data) == read(tmp_path, data.replace(b".core.", b"._core.")) == NUMBERS


def test_nothing_is_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    for value in (MakesAFolder(), np.array([MakesAFolder()] * 3)):
        with pytest.raises(ValueError, match="not a pickle of plain numbers"):
            read(tmp_path, pickle.dumps(value))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps([1, 2]), "2 numbers, where 3"),
        (pickle.dumps([1, 2, np.nan]), "not finite"),
        (pickle.dumps([1, 2, "3"]), "more than numbers"),
        (pickle.dumps({1: 2}), "more than numbers"),
        (pickle.dumps(np.ones(3, complex)), "not a real number"),
        (b"]r\xff\xff\xff\x7f.", "more than numbers"),  # Python would make room for 2³¹ objects
        (b"1.5, -2, 3", "not a pickle"),
        (b"", "not a pickle"),
    ],
)
def test_anything_else_is_refused(data, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, data)


@given(st.integers(0, 150), st.integers(0, 255))
def test_damage_gives_numbers_or_a_refusal(tmp_path_factory, place, byte):
    data = bytearray(pickle.dumps(np.array(NUMBERS)))
    data[place] = byte
    try:
        assert len(read(tmp_path_factory.getbasetemp(), data)) == 3
    except ValueError as error:
        assert "values.pkl" in str(error)  # noqa: PT017
