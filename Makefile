PYTHON ?= python3
DEVICE ?= hip-knee
TARGET ?= host
DATA   ?= out/data
MODEL  ?= out/model
BUNDLE ?= out/bundle
BINARY ?= out/exoloop
FIRMWARE ?= out/firmware

BIN   := .venv/bin
READY := .venv/.installed
# The default MODEL and BINARY need not exist; one that was named must.
option = $(addprefix $(1) ,$(if $(filter file,$(origin $(2))),$(wildcard $($(2))),$($(2))))
WITH_MODEL = $(call option,--model,MODEL)

.PHONY: help install demo test test-slow test-tutorials test-kernel test-lowest lint reference pictures docs train export firmware rig binary flash rollback flash-jetson flash-mcu

help: ## List these targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

install: $(READY) ## Make .venv, with every extra and the benchmarks' peers

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "exoloop needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv: about 2.6 GB, and a few minutes"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY) ## Run the whole chain on synthetic data; writes out/demo/report.html
	$(BIN)/exoloop demo --preset $(DEVICE) --out out/demo

test: $(READY) ## Run the tests
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" $(TESTS)

test-slow: $(READY) ## Run the slow tests
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow $(TESTS)

test-tutorials: $(READY) ## Run the tutorials' commands, and check what they promise
	$(BIN)/pytest --numprocesses 2 tests/tutorials/follow.py

test-kernel: $(READY) ## Run doctor, armed runs and the flashed units on Debian's kernel in QEMU
	$(BIN)/python -m tests.kernel.boot

test-lowest: ## Run the demo on the lowest declared version of every dependency
	$(PYTHON) tests/lowest.py

lint: $(READY) ## ruff, mypy and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reference: $(READY) ## Write the manual's generated pages again, from the code
	$(BIN)/python -m docs.generators.reference

pictures: $(READY) ## Make the manual's plots and screenshots again; needs Chromium
	$(BIN)/python -m docs.generators.pictures $(ARGS)

docs: $(READY) ## Build the manual as a site in out/site; a broken link fails
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open out/site/index.html. Its search needs a server: $(BIN)/mkdocs serve"

out/data: | $(READY)
	$(BIN)/exoloop data synthesise --out $@

train: $(READY) | $(DATA) ## Train MODEL on DATA (synthetic data if none is given)
	$(BIN)/exoloop train moments $(DATA) --out $(MODEL)

export: $(READY) ## Export DEVICE, with MODEL if there is one, as BUNDLE for TARGET (host, aarch64)
	$(BIN)/exoloop export $(DEVICE) $(WITH_MODEL) --target $(TARGET) --out $(BUNDLE) $(ARGS)

firmware: $(READY) ## Generate and compile DEVICE's C for TARGET (host, aarch64, cortex-m4, cortex-m7)
	$(BIN)/exoloop firmware $(DEVICE) $(WITH_MODEL) --target $(TARGET) --out $(FIRMWARE) $(ARGS)

rig: $(READY) ## Check BUNDLE's actuator on the virtual rig; on a real one with ARGS=--arm
	@test -d $(BUNDLE) || $(BIN)/exoloop export spring --out $(BUNDLE)
	$(BIN)/exoloop rig check $(BUNDLE) $(if $(filter --arm,$(ARGS)),,--sim) $(ARGS)

binary: $(READY) ## Build the runtime as the one file BINARY, for TARGET (host, aarch64)
	$(BIN)/exoloop binary --target $(TARGET) --out $(BINARY) $(ARGS)

flash: $(READY) ## Install BINARY and BUNDLE on HOST over SSH
	$(BIN)/exoloop flash $(BUNDLE) $(call option,--binary,BINARY) --host '$(HOST)' $(ARGS)

rollback: $(READY) ## Return HOST to its previous release
	$(BIN)/exoloop rollback --host '$(HOST)' $(ARGS)

flash-jetson: $(READY) ## Install BUNDLE's model server on HOST over SSH
	$(BIN)/exoloop flash-jetson $(BUNDLE) --host '$(HOST)' $(ARGS)

flash-mcu: $(READY) ## Load the Cortex-M4 image in FIRMWARE through a GDB server
	$(BIN)/exoloop flash-mcu $(FIRMWARE) $(ARGS)
