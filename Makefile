PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow test-postgres test-extras faults lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q api engine ledger reports xva
	touch $@

demo: install
	$(BIN)/xva demo

test: install
	$(BIN)/pytest -n 2 -q --dist worksteal -m 'not slow'

test-slow: install
	$(BIN)/pytest -n 2 -q --dist worksteal -m slow

test-postgres: install
	XVA_REQUIRE_POSTGRES=1 $(BIN)/pytest -n 2 -q --postgres

faults: install
	$(BIN)/python -m tests.faults --kills 1000 --full-disk 10 --restarts 30 --race 100

test-extras: install
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,acceptance,cluster,gpu,neural]'
	$(BIN)/pytest -q tests/extras

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
