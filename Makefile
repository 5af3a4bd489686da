# Each target makes what it needs in .venv, with the validated versions.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
SOURCES := pyproject.toml constraints.txt \
	$(shell find replicatebe datasets validation -type f -not -path '*/__pycache__/*')

.PHONY: demo test check docs wheel-check benchmark

demo: .venv/installed
	$(BIN)/replicatebe demo --output demo --overwrite

test: .venv/installed .venv/tools
	$(BIN)/python -m pytest --numprocesses auto --dist loadfile

check: .venv/installed .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/tools
	$(BIN)/mkdocs build
	@echo "Open site/index.html"

wheel-check: .venv/tools
	bash .ci/wheel-check

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/precision.py
	$(BIN)/python benchmarks/study.py
	$(BIN)/python benchmarks/scaling.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# A real installation, not an editable one, so that `replicatebe validate` has hashes to check.
.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute or two."
	$(PIP) .
	@touch $@

.venv/tools: pyproject.toml constraints.txt requirements-dev.txt | $(BIN)/python
	$(PIP) -r requirements-dev.txt '.[dask]'
	@touch $@
