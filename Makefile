PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check -qq

.PHONY: demo test test-quick test-long lint soak bench ore slurm lock

demo: .venv/run.installed
	$(BIN)/nightcube demo

test: .venv/dev.installed
	$(BIN)/pytest -m "not long"

test-quick: .venv/dev.installed
	$(BIN)/pytest -m "not long and not slow"

test-long: .venv/dev.installed
	$(BIN)/pytest -m long

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/dev.installed
	$(BIN)/python -m tests.soak $(SOAK)

bench: .venv/dev.installed
	$(BIN)/python -m benchmarks $(ONLY)

# For `make bench`. It has an environment of its own, so that our packages do not slow its start.
ore: | $(BIN)/python
	$(PYTHON) -m venv .venv/ore
	.venv/ore/bin/python -m pip --disable-pip-version-check -qq install open-source-risk-engine==1.8.17.0

slurm: .venv/dev.installed
	infra/debian-packages.sh slurm-wlm munge
	infra/slurm/try-locally.sh $(BIN)/nightcube

# Needs uv. The locks hold names and versions alone, so they install from any index.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
lock:
	$(LOCK) --all-extras --group dev --output-file infra/locks/dev.txt
	$(LOCK) --constraint infra/locks/dev.txt --output-file infra/locks/run.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Nightcube needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/%.installed: infra/locks/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing the pinned packages into .venv; this takes a minute or two, once."
	$(PIP) install --no-deps --requirement $<
	$(PIP) install --no-deps --editable .
	$(BIN)/python -m compileall -q flows pricing scenarios
	@touch $@
