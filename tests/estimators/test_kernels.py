"""The project's own kernels: their cache stays true, and their source can stand in for them."""

import ast
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import beambench.estimators
from beambench.estimators import compiled, estimate
from beambench.estimators.models import fading
from tests.benchmarks.common import CHANNELS
from tests.scenes import NOISE, POSITIONS, fading_trial


def kernels():
    for found in pkgutil.walk_packages(beambench.estimators.__path__, "beambench.estimators."):
        module = importlib.import_module(found.name)
        for name, value in vars(module).items():
            if inspect.isfunction(value) and value.__code__ is compiled.kernel(len).__code__:
                yield module, name, value.__wrapped__


def names_used(function):
    """By a kernel and by all that it calls."""
    names = set(function.__code__.co_names)
    callees = filter(inspect.isfunction, map(function.__globals__.get, names))
    return names.union(*(names_used(inspect.unwrap(callee)) for callee in callees))


def test_kernels_compile_in_nothing_from_another_file():
    """Numba would keep the old value in its cache after that file had changed."""
    sources = {source for *_, source in kernels()}
    assert len(sources) > 10
    for source in sources:
        statements = ast.parse(inspect.getsource(inspect.getmodule(source))).body
        imports = [node for node in statements if isinstance(node, ast.ImportFrom) and node.level]
        foreign = {alias.asname or alias.name for node in imports for alias in node.names}
        assert not foreign & names_used(source), source


@pytest.mark.parametrize("method", ["exact_ml", "approx_ml", "bayes"])
def test_the_uncompiled_source_gives_the_same_answer(monkeypatch, caplog, method):
    compiled._warn_once.cache_clear()
    _, weights, power = fading_trial(np.random.default_rng(0), CHANNELS["NYC"], 8)
    weights, positions = weights[:, :3], POSITIONS[:3]  # the source is some 500 times slower
    monkeypatch.setattr(fading, "PARTICLES", 8)
    quick = estimate(weights, power, method, noise=NOISE, positions=positions)
    assert compiled.NO_COMPILER not in caplog.messages
    for module, name, source in list(kernels()):
        monkeypatch.setattr(module, name, np.errstate(all="ignore")(source))
    slow = estimate(weights, power, method, noise=NOISE, positions=positions)
    assert slow.covariance == pytest.approx(quick.covariance, abs=1e-3 * power.max())
