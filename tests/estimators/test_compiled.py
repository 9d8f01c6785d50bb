"""Whatever is wrong with Numba or its cache costs time, and nothing more."""

import errno
import importlib.util
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, event

from beambench.estimators import compiled

SOURCE = """
def double(x):
    return 2 * x

def triple(x):
    return double(x) + x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a small kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    compiled._warn_once.cache_clear()
    (source := tmp_path / "triple.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location(__name__, source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return compiled.kernel(module.triple)

    return load


def is_compiled_for(kernel, *values):
    with event.install_recorder("numba:compile") as compilations:
        assert [kernel(value) for value in values] == [3 * value for value in values]
    return bool(compilations.buffer)


def test_each_type_is_compiled_once(load, caplog):
    values = 2, np.complex64(1j), 3
    assert [is_compiled_for(load(), *values) for _ in range(2)] == [True, False]
    assert not caplog.text


def zero_the_code(data):
    return data[:200] + bytes(200) + data[400:]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nb?", lambda _: b""), ("*.nbc", zero_the_code), ("*.crc32", lambda _: b"")],
)
def test_a_damaged_cache_is_compiled_and_saved_again(load, tmp_path, caplog, files, damage):
    assert load()(2) == 6
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    assert [is_compiled_for(load(), 2) for _ in range(2)] == [True, False]
    assert not caplog.text


def refuse(*_, **__):
    raise OSError(errno.ENOSPC, "refused")


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (caching._CacheLocator, "ensure_cache_path"),  # every folder is read-only
        (caching.IndexDataCacheFile, "_open_for_write"),  # a quota
    ],
)
def test_an_unwritable_cache_gets_one_warning(load, monkeypatch, caplog, owner, step):
    monkeypatch.setattr(owner, step, refuse)
    assert [is_compiled_for(load(), 2) for _ in range(2)] == [True, True]
    assert caplog.messages == [compiled.NO_CACHE]


@pytest.mark.parametrize("fails_to", ["import", "compile"])
def test_a_broken_numba_gets_one_warning(load, monkeypatch, caplog, fails_to):
    if fails_to == "import":
        monkeypatch.setitem(sys.modules, "numba", None)
    else:
        monkeypatch.setattr(numba.core.compiler, "compile_extra", refuse)
    assert [load()(2), load()(3)] == [6, 9]
    assert caplog.messages == [compiled.NO_COMPILER]
