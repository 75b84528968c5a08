PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test verify lint benchmark

demo: $(VENV)/.installed
	$(BIN)/macrozoo demo

test: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

verify: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# mypy cannot follow the three folders' mapping to one package, so it reads a copy laid out as installed.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R zoo build/typed/macrozoo && cp -R kernels models build/typed/macrozoo/
	$(BIN)/mypy build/typed/macrozoo

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/ms_svar.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/long_runs.py
	$(BIN)/python benchmarks/threshold_var.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/panel_ms_var.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/panel_ms_midas.py $(if $(DATA),--data $(DATA))
	$(BIN)/python benchmarks/tvp_gvar.py

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "macrozoo needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
