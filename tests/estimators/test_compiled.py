"""Whatever is wrong with Numba's cache costs a compilation, and nothing more."""

import errno
import importlib.util

import numba
import pytest
from numba.core import caching

from beambench.estimators import compiled


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a small kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    compiled._warn_of_no_cache.cache_clear()
    (source := tmp_path / "triple.py").write_text("def triple(x):\n    return 3 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location(__name__, source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return compiled.kernel(module.triple)

    return load


def zero_the_code(data):
    return data[:200] + bytes(200) + data[400:]


@pytest.mark.parametrize(
    ("files", "damage"), [("*.nb?", lambda data: b""), ("*.nbc", zero_the_code)]
)
def test_a_damaged_cache_is_compiled_and_saved_again(load, tmp_path, files, damage):
    assert load()(2) == 6
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    for hits in (0, 1):
        triple = load()
        assert (triple(2), triple.stats.cache_hits.total()) == (6, hits)


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (caching._CacheLocator, "ensure_cache_path"),  # every folder is read-only
        (caching.IndexDataCacheFile, "_open_for_write"),  # a quota
    ],
)
def test_an_unwritable_cache_gets_one_warning(load, monkeypatch, caplog, owner, step):
    def refuse(*_):
        raise OSError(errno.EACCES, "refused")

    monkeypatch.setattr(owner, step, refuse)
    assert [load()(2), load()(3)] == [6, 9]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
