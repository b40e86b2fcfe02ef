# Each target makes its own virtual environment. `make test EXTRAS=test,nest,spinnaker` adds the
# tests that need those simulators.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test
OLDEST := 3.11
NEWEST := 3.14

BIN := $(VENV)/bin
BRIAN := $(VENV)-brian2
TORCHHD := $(VENV)-torchhd
PEERS := $(VENV)-peers
PPO := $(VENV)-ppo
SNNTORCH := $(VENV)-snntorch
# Real data, for `results` and `bench`. docs/results.md says what the folder holds.
DATA ?=
REAL := $(if $(DATA),$(DATA) --torchhd $(TORCHHD)/bin/python)
comma := ,
with = $(addprefix $(VENV)/with-,$(subst $(comma), ,$(1)))

.PHONY: demo test ends lint docs bench agents results targets exchange sweep

demo: $(call with,demo)
	$(BIN)/nmem demo
	$(BIN)/python examples/digits.py
	$(BIN)/python examples/remember.py

test: $(call with,test $(EXTRAS))
	$(BIN)/python -m pytest -n 2 --dist worksteal

# A short set of tests, on the oldest and the newest Python and libraries that nmem allows.
ends: $(VENV)-oldest/ready $(VENV)-newest/ready
	$(VENV)-oldest/bin/python -m pytest -q -n 2 -m portable
	$(VENV)-newest/bin/python -m pytest -q -n 2 -m portable

lint: $(call with,dev)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(call with,dev)
	$(BIN)/sphinx-build -W -q -b html docs build/html

bench: $(call with,test) $(BRIAN)/ready $(if $(DATA),$(TORCHHD)/ready)
	$(BIN)/python benchmarks/against_brian.py $(BRIAN)/bin/python
	$(BIN)/python benchmarks/own_parts.py $(BRIAN)/bin/python
	$(BIN)/python benchmarks/whole_job.py $(REAL)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/closed_loop.py

agents: $(call with,demo) $(PPO)/ready
	$(BIN)/python benchmarks/agents.py --peer $(PPO)/bin/python

results: $(call with,test) $(if $(DATA),$(TORCHHD)/ready $(PEERS)/ready)
ifdef DATA
	$(BIN)/python benchmarks/learning.py $(REAL) --peers $(PEERS)/bin/python
	$(BIN)/python benchmarks/in_time.py $(DATA) --peers $(PEERS)/bin/python
	$(BIN)/python benchmarks/lifelong.py $(DATA)
	$(BIN)/python benchmarks/real_data.py $(DATA)
else
	@echo "for real data, add DATA=folder"
endif
	$(BIN)/python benchmarks/quality.py
	$(BIN)/python benchmarks/streams.py
	$(BIN)/python benchmarks/episodes.py $(DATA)

targets: $(call with,nest emulator sklearn)
	$(BIN)/python benchmarks/targets.py
	$(BIN)/python benchmarks/live.py
	$(BIN)/python benchmarks/emulated.py --only recalling learning classifying

exchange: $(call with,test) $(SNNTORCH)/ready
	$(BIN)/python benchmarks/exchange.py $(DATA) --snntorch $(SNNTORCH)/bin/python

sweep: $(call with,emulator sklearn)
	$(BIN)/python benchmarks/emulated.py --only sweep

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)-oldest/ready: pyproject.toml
	python="$$(.ci/python $(OLDEST))" && "$$python" -m venv --clear $(@D)
	$(@D)/bin/python .ci/lowest.py > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable ".[test]"
	touch $@

$(VENV)-newest/ready: pyproject.toml
	python="$$(.ci/python $(NEWEST))" && "$$python" -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[test]"
	touch $@

# Brian2 2.9 needs an older NumPy than nmem would otherwise get.
$(BRIAN)/ready:
	$(PYTHON) -m venv $(BRIAN)
	$(BRIAN)/bin/python -m pip install --quiet brian2==2.9.0 "numpy<2.3" setuptools
	touch $@

$(TORCHHD)/ready:
	$(PYTHON) -m venv $(TORCHHD)
	$(TORCHHD)/bin/python -m pip install --quiet torch==2.13.0 torch-hd
	touch $@

$(PEERS)/ready:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet aeon river
	touch $@

$(PPO)/ready:
	$(PYTHON) -m venv $(PPO)
	$(PPO)/bin/python -m pip install --quiet sb3-contrib popgym
	touch $@

$(SNNTORCH)/ready:
	$(PYTHON) -m venv $(SNNTORCH)
	$(SNNTORCH)/bin/python -m pip install --quiet torch snntorch nir nirtorch
	touch $@
