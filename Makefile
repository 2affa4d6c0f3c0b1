PYTHON ?= python3
VENV ?= .venv
PROFILE ?= quick
MODE ?=
ARGS ?=
RESULTS ?= results/cpu
GPUS ?=
PORT ?= 8000
PIP_FLAGS ?=
# Another build of torch than PyPI's: cpu is far smaller, and cu126 runs on NVIDIA drivers below 580.
TORCH ?=
TORCH_INDEX ?= https://download.pytorch.org/whl/$(TORCH)

BIN := $(VENV)/bin
EXPERIMENTS := $(basename $(notdir $(wildcard experiments/*.yaml)))
LAUNCH := $(if $(GPUS),-m hydra/launcher=ray_gpus 'worker=range($(GPUS))')
PIP := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --constraint constraints.txt
INSTALL := $(PIP) --editable

.DEFAULT_GOAL := help
.PHONY: help $(EXPERIMENTS) fetch figures verify report bench serve test rehearsal lint install

help: ## List the targets
	@echo "Experiments. Each takes PROFILE=smoke|quick|cpu|paper, MODE=replay, ARGS='hydra overrides' and GPUS=N:"
	@awk 'FNR == 1 {name = FILENAME; gsub(/.*\/|\.yaml/, "", name); printf "  %-16s%s\n", name, substr($$0, 3)}' experiments/*.yaml
	@echo "Other targets:"
	@awk -F ':.*## ' '/^[a-z0-9]+:.*## / {printf "  %-16s%s\n", $$1, $$2}' Makefile

$(EXPERIMENTS): $(VENV)/.installed $(if $(GPUS),$(VENV)/.installed-ray)
	$(BIN)/ens run $(LAUNCH) experiment=$@ profile=$(PROFILE) $(if $(MODE),mode=$(MODE)) $(ARGS)

fetch: $(VENV)/.installed ## Download all that an experiment needs, with ARGS=experiment=NAME
	$(BIN)/ens fetch profile=$(PROFILE) $(ARGS)

figures: $(VENV)/.installed ## Rebuild every table and figure from the records in RESULTS=results/cpu
	$(BIN)/ens render "$(RESULTS)"

verify: $(VENV)/.installed ## Recompute the p-values and tables in RESULTS, and fail if any was altered
	$(BIN)/ens verify "$(RESULTS)"

report: $(VENV)/.installed ## Write RESULTS/report.html
	$(BIN)/ens report "$(RESULTS)"

bench: $(VENV)/.installed ## Measure speed beside the peers
	$(BIN)/python -m scripts.bench $(ARGS)

serve: $(VENV)/.installed-serve ## Serve the default model as an OpenAI-compatible API on 127.0.0.1:PORT
	folder="$$($(BIN)/ens fetch smollm2)" && cd "$${folder%/*}" && \
		HF_HUB_OFFLINE=1 exec "$(abspath $(BIN))/transformers" serve "$${folder##*/}" --host 127.0.0.1 --port $(PORT)

test: $(VENV)/.installed-dev ## Run the tests
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

rehearsal: $(VENV)/.installed-dev ## Run every experiment of the paper profile, with tiny stand-ins on loopback
	$(BIN)/python -m pytest -m rehearsal $(ARGS)

lint: $(VENV)/.installed-dev ## Run ruff, mypy and the check of the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

install: $(VENV)/.installed ## Create .venv with the pinned versions. TORCH=cpu or TORCH=cu126 picks torch's build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ENS needs Python 3.11 or newer: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.torch-$(TORCH): constraints.txt | $(BIN)/pip
	$(PIP) --extra-index-url $(TORCH_INDEX) "$$(grep '^torch==' constraints.txt)+$(TORCH)"
	rm -f $(VENV)/.torch-*
	touch $@

$(VENV)/.installed: pyproject.toml constraints.txt $(if $(TORCH),$(VENV)/.torch-$(TORCH)) | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a few minutes, once."
	$(INSTALL) .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(INSTALL) '.[$*]'
	touch $@
