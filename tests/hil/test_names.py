import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

from beambench import hil


def test_a_subpackage_is_there_without_its_own_import():
    script = """
from beambench import hil
assert hil.report.power_map and "report" in dir(hil)
assert not any(hasattr(hil, name) for name in ("reports", "__main__", "a.b", ""))
"""
    subprocess.run([sys.executable, "-c", script], check=True)  # here, it is imported already


def test_no_two_public_classes_share_a_name():
    text = "".join(path.read_text("utf-8") for path in Path(hil.__file__).parent.rglob("*.py"))
    names = Counter(re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert [name for name, count in names.items() if count > 1] == []
