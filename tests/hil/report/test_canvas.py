import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("backend", "is_taken"), [("not_installed_here", False), ("svg", True)])
def test_an_inherited_backend_is_used_only_if_it_can_be(backend, is_taken):
    code = """
import os
from beambench.hil.report.drawing.canvas import Figure
import matplotlib
assert Figure((1, 1))._repr_png_().startswith(b"\\x89PNG")
print(os.environ["MPLBACKEND"], dict.get(matplotlib.rcParams, "backend"))
"""
    inherited = os.environ | {"MPLBACKEND": backend}
    words = subprocess.check_output([sys.executable, "-c", code], env=inherited, text=True).split()
    assert (words[0], words[1] == backend) == (backend, is_taken)
