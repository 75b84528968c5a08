# Short names for tasks.py, where there is make.
PYTHON ?= python3
VENV ?= .venv
TASKS = demo notebook test posterior verify lint docs install

.PHONY: $(TASKS) benchmark

$(TASKS):
	VENV=$(VENV) $(PYTHON) tasks.py $@

benchmark: install
	$(VENV)/bin/python benchmarks/speed.py $(if $(DATA),--data $(DATA)) $(if $(RELEASE),--release $(RELEASE))
