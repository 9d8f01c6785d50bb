PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-other-arithmetic lint docs

demo: .venv/base
	$(BIN)/beambench demo

test: .venv/dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

# As on another processor: Numba's code for any CPU, and none of the vector instructions that NumPy
# chooses at run time. Give TESTS=... for other tests.
TESTS ?= tests/estimators tests/sequences
WIDE_VECTORS = import numpy; print(*numpy.show_config("dicts")["SIMD Extensions"].get("found", []))
test-other-arithmetic: .venv/dev
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR="$(CURDIR)/build/numba-generic" \
	NPY_DISABLE_CPU_FEATURES="$$($(BIN)/python -c '$(WIDE_VECTORS)')" \
	$(BIN)/python -m pytest -n 2 --dist worksteal $(TESTS)

lint: .venv/dev build/typing/beambench
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir build/mypy-win32
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: .venv/base
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# The checkout is the package; the checkers need to find it under its name.
build/typing/beambench:
	mkdir -p $(@D)
	ln -s ../.. $@
