"""The manual's commands and examples run, and its links and key tables are whole."""

import re
import shlex
from pathlib import Path

import pytest

from beambench.hil import Bench
from beambench.hil.bench.file import CHOICES, TABLES

from .hil.benches import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RUNNABLE = re.compile(r"^```(toml|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(read(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, text in RUNNABLE.findall(read(page)):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif name := re.match(r"# (\S+\.toml)\n", text):
            Path(name[1]).write_text(text, "utf-8")
            Bench.load(name[1])
        for command in re.findall(r"(?m)^\$ beambench (.*)", text):
            done = cli(*shlex.split(command, comments=True))
            assert done.exit_code == 0, f"{command}\n{done.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in read(PAGES[0])
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_key_of_the_bench_file_is_in_the_manual():
    models = [Bench, *TABLES.values(), *(m for table in CHOICES.values() for m in table.values())]
    manual = "".join(map(read, PAGES))
    keys = {key for model in models for key in model.model_fields}
    assert not [key for key in keys if not re.search(rf"`\[?{key}\b", manual)]
