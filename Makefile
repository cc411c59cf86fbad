PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint check bench

$(BIN)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(BIN)/.installed-dev: $(BIN)/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: $(BIN)/.installed
	$(BIN)/python docs/demo.py

test: $(BIN)/.installed-dev
	tests/prepare.sh $(BIN)
	$(BIN)/pytest -q -n auto

test-slow: $(BIN)/.installed-dev
	tests/prepare.sh $(BIN)
	$(BIN)/pytest -q -m slow

lint: $(BIN)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint test

bench: $(BIN)/.installed-dev
	tests/prepare.sh $(BIN)
	$(BIN)/python -m benchmarks $(ONLY)
