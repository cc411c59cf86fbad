PYTHON ?= python3
BIN := .venv/bin
# Tests that need no download and little time.
QUICK := tests/config tests/crate tests/storage tests/webcontent tests/test_docs.py \
	tests/analysis/test_settings.py tests/compatibility/test_released_exports.py \
	tests/harvesting/test_client.py tests/harvesting/crawler/test_reading.py tests/harvesting/sites/test_site_list.py \
	tests/hub/index tests/hub/maintenance tests/hub/test_format_1.py tests/hub/validation/test_rules.py \
	tests/publisher/oai/test_protocol.py tests/publisher/site/test_changes.py tests/publisher/site/test_settings.py \
	tests/publisher/site/test_withholding.py tests/publisher/web/test_middleware.py \
	tests/repositories/test_settings.py tests/spokes/formats/test_metadata.py tests/workbench/test_replay.py

.PHONY: demo test test-quick test-slow lint check bench

$(BIN)/.installed: pyproject.toml
	@echo "About to install crate-server and its dependencies into .venv/."
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(BIN)/.installed-dev: $(BIN)/.installed
	@echo "About to install the test and lint tools into .venv/."
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: $(BIN)/.installed
	$(BIN)/python docs/demo.py

test: $(BIN)/.installed-dev
	tests/prepare.sh $(BIN)
	$(BIN)/pytest -q -n auto

test-quick: $(BIN)/.installed-dev
	$(BIN)/pytest -q -n auto $(QUICK)

test-slow: $(BIN)/.installed-dev
	tests/prepare.sh $(BIN) slow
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
