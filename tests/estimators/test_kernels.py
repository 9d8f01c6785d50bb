import ast
import importlib
import inspect
import pkgutil

from numba.extending import is_jitted

import beambench.estimators


def test_kernels_compile_in_nothing_from_another_file():
    """Numba would keep the old value in its cache after that file had changed."""
    checked = 0
    for found in pkgutil.walk_packages(beambench.estimators.__path__, "beambench.estimators."):
        module = importlib.import_module(found.name)
        imports = [
            node
            for node in ast.parse(inspect.getsource(module)).body
            if isinstance(node, ast.ImportFrom) and node.level
        ]
        foreign = {alias.asname or alias.name for node in imports for alias in node.names}
        for kernel in filter(is_jitted, vars(module).values()):
            if kernel.__module__ == module.__name__:
                assert not foreign & set(kernel.py_func.__code__.co_names), kernel
                checked += 1
    assert checked > 10
