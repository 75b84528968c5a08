PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo notebook test posterior verify lint docs typed benchmark

demo: $(VENV)/.installed
	$(BIN)/macrozoo demo

notebook: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[notebooks]"
	$(BIN)/jupyter lab notebooks

test: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow and not posterior"

posterior: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "posterior and not slow"

verify: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed typed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy build/typed/macrozoo

docs: $(VENV)/.installed typed
	$(BIN)/zensical build --strict --clean

# mypy and the API's page cannot follow the three folders' mapping to one package, so they read a copy laid out as installed.
typed:
	rm -rf build/typed && mkdir -p build/typed
	cp -R zoo build/typed/macrozoo && cp -R kernels models build/typed/macrozoo/

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py $(if $(DATA),--data $(DATA)) $(if $(RELEASE),--release $(RELEASE))

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "macrozoo needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
