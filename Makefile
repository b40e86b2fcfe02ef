# Each target makes its own virtual environment. `make test EXTRAS=test,nest,spinnaker` adds the
# tests that need those simulators.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test

BIN := $(VENV)/bin
BRIAN := $(VENV)-brian2
comma := ,
with = $(addprefix $(VENV)/with-,$(subst $(comma), ,$(1)))

.PHONY: demo test lint docs bench results targets

demo: $(call with,demo)
	$(BIN)/nmem demo
	$(BIN)/python examples/digits.py

test: $(call with,test $(EXTRAS))
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(call with,dev)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(call with,dev)
	$(BIN)/sphinx-build -W -q -b doctest docs build/doctest
	$(BIN)/sphinx-build -W -q -b html docs build/html

bench: $(call with,demo) $(BRIAN)/ready
	$(BIN)/python benchmarks/against_brian.py $(BRIAN)/bin/python
	$(BIN)/python benchmarks/scaling.py

results: $(call with,demo)
	$(BIN)/python benchmarks/quality.py

targets: $(call with,nest spinnaker)
	$(BIN)/python benchmarks/targets.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Brian2 2.9 needs an older NumPy than nmem would otherwise get.
$(BRIAN)/ready:
	$(PYTHON) -m venv $(BRIAN)
	$(BRIAN)/bin/python -m pip install --quiet brian2==2.9.0 "numpy<2.3" setuptools
	touch $@
