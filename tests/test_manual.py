"""The manual's examples run, its links lead somewhere, and its reference matches the code."""

import inspect
import re
import runpy
import shlex
from functools import cached_property
from pathlib import Path

import pytest

from beambench.hil import Bench
from beambench.hil.bench.file import CHOICES, TABLES

from .hil.benches import cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [*ROOT.glob("*.md"), *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE = re.compile(r"# (?:Add to the (top|end) of )?(\S+\.(?:toml|csv))\n")
GENERATOR = runpy.run_path(str(DOCS / "generate.py"))


def read(page):
    return page.read_text("utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def save(block):
    """Save a block whose first line names a file, as the reader is told to."""
    if not (heading := FILE.match(block)):
        return
    place, path, text = heading[1], Path(heading[2]), block[heading.end() :]
    if place:
        text = text + read(path) if place == "top" else read(path) + text
    path.write_text(text, "utf-8")
    if path.suffix == ".toml":
        Bench.load(path)


def wording(output):
    """Without the numbers and the padding, which may differ between computers."""
    return " ".join(re.sub(r"[-+]?\d[\d.]*|─+", "#", output).split())


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(read(page))], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """`python` and `console` blocks are run. `sh` blocks need hardware or the reader's files."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, text in BLOCK.findall(read(page)):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        save(text)
        printed = ""
        for command in re.findall(r"(?m)^\$ beambench (.*)", text):
            done = cli(*shlex.split(command, comments=True))
            assert done.exit_code == 0, f"{command}\n{done.output}"
            printed += done.output
        if page.name == "tutorial.md" and language == "console":
            for line in re.findall(r"(?m)^[^$\n].*", text):
                assert wording(line.removesuffix("...")) in wording(printed)


def test_the_commands_that_are_not_run_have_only_real_flags():
    sections = read(DOCS / "reference/commands.md").split("## `beambench ")[1:]
    flags = {re.match(r"[\w-]+", text)[0]: set(re.findall(r"--[a-z-]+", text)) for text in sections}
    uses = re.findall(r"(?m)(?:^|`)beambench ([a-z][a-z-]*)([^`#\n]*)", "".join(map(read, PAGES)))
    with_flags = [
        (name, set(re.findall(r"--[a-z-]+", rest))) for name, rest in uses if "--" in rest
    ]
    assert with_flags
    for name, used in with_flags:
        assert used - {"--help"} <= flags[name], name


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\((.*?)\)", read(DOCS / "index.md"))
    assert {DOCS / name for name in [*listed, "index.md"]} == set(DOCS.rglob("*.md"))


def test_the_pages_that_the_source_names_exist():
    sources = [path for name in GENERATOR["FOLDERS"] for path in (ROOT / name).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", read(path))}
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_tutorial_and_the_how_to_pages_stay_short():
    pages = [DOCS / "tutorial.md", *DOCS.glob("how-to/*.md")]
    assert sum(len(read(page).split()) for page in pages) < 6000


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in GENERATOR["pages"]().items() if read(path) != text]
    assert not stale, "run `python docs/generate.py`"


def test_every_key_of_the_bench_file_is_in_the_reference():
    models = [Bench, *TABLES.values(), *(m for table in CHOICES.values() for m in table.values())]
    page = read(DOCS / "reference/bench-file.md")
    keys = {key for model in models for key in model.model_fields}
    assert not [key for key in keys if not re.search(rf"`(\[[a-z.]*)?{key}\]?`", page)]


def undescribed(kind):
    """The public fields, methods and properties that a class declares and does not describe."""
    described = getattr(kind, "model_fields", {})
    for name, text in GENERATOR["field_docstrings"](kind).items():
        if not (text or (name in described and described[name].description)):
            yield name
    for name, member in vars(kind).items():
        is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_code and not inspect.getdoc(getattr(kind, name)):
            yield name


@pytest.mark.parametrize("package", GENERATOR["PACKAGES"])
def test_everything_public_is_described(package):
    missing = []
    for name, thing in GENERATOR["public"](package).items():
        if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # a dataclass's default
            missing.append(name)
        for kind in inspect.getmro(thing) if inspect.isclass(thing) else ():
            if kind.__module__.startswith("beambench"):
                members = (m for m in undescribed(kind) if not m.startswith(("_", "model_")))
                missing += [f"{kind.__name__}.{member}" for member in members]
    assert not missing
