PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint install

demo: install
	$(BIN)/vagpu demo --out demo-results

test: install
	$(BIN)/pytest -q -n auto --dist loadfile -m "not thorough"

test-all: install
	$(BIN)/pytest -q -n auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@
