PYTHON ?= python3
DEVICE ?= hip-knee
TARGET ?= host
DATA   ?= out/data
MODEL  ?= out/model
BUNDLE ?= out/bundle

BIN   := .venv/bin
READY := .venv/.installed

.PHONY: help install demo test lint train export

help: ## List these targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

install: $(READY) ## Make .venv, with every extra and the benchmarks' peers

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "exoloop needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY) ## Run the whole chain on synthetic data; writes out/demo/report.html
	$(BIN)/exoloop demo --preset $(DEVICE) --out out/demo

test: $(READY) ## Run the tests
	$(BIN)/pytest

lint: $(READY) ## ruff, mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

out/data: | $(READY)
	$(BIN)/exoloop data synthesise --out $@

train: $(READY) | $(DATA) ## Train MODEL on DATA (synthetic data if none is given)
	$(BIN)/exoloop train moments $(DATA) --out $(MODEL)

export: $(READY) ## Export DEVICE and MODEL as BUNDLE, for TARGET
	$(BIN)/exoloop export $(DEVICE) --model $(MODEL) --target $(TARGET) --out $(BUNDLE)
