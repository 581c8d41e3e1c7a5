# Every target that needs .venv builds it first.
PYTHON ?= python3
PYTHON_311 ?= python3.11
VENV ?= .venv
# `lowest` holds every direct dependency at its lower bound, which needs Python 3.11.
PINS ?= tested
BIN := $(VENV)/bin
PEERS := .venv-peers
PARTICLE_PEERS := .venv-particle-peers
# CmdStan and its compiler come from conda-forge.
MAMBA ?= micromamba
STAN := $(CURDIR)/.venv-cmdstan

.PHONY: install demo test test-slow test-lowest lint validate results docs pictures bench

install: $(VENV)/installed-$(PINS)

$(VENV)/installed-$(PINS): pyproject.toml constraints.txt .ci/lower_bounds.py
	$(PYTHON) -m venv $(VENV)
	rm -f $(VENV)/installed-*
	$(if $(filter lowest,$(PINS)),$(BIN)/python .ci/lower_bounds.py,cat constraints.txt) > $(VENV)/pins.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c $(VENV)/pins.txt -e ".[test,lint]"
	$(BIN)/python -m compileall -q bayesepi
	touch $@

demo: install
	$(BIN)/bayesepi demo --out .

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

test-slow: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m slow

test-lowest:
	$(MAKE) test test-slow PINS=lowest VENV=.venv-lowest PYTHON=$(PYTHON_311)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: test-slow
	$(BIN)/pytest -m validate

results: install
	$(BIN)/python results/build.py

$(VENV)/installed-docs: $(VENV)/installed-$(PINS)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c $(VENV)/pins.txt -e ".[docs]"
	touch $@

# The theme would advertise a successor to MkDocs.
docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: install
	$(BIN)/python docs/tutorials/build.py

$(PEERS)/installed: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check -r benchmarks/peers.txt
	touch $@

$(PARTICLE_PEERS)/installed: benchmarks/particle_peers.txt
	$(PYTHON) -m venv $(PARTICLE_PEERS)
	$(PARTICLE_PEERS)/bin/python -m pip install --quiet --disable-pip-version-check -r benchmarks/particle_peers.txt
	touch $@

$(STAN)/installed:
	$(MAMBA) create --yes --quiet --prefix $(STAN) --channel conda-forge cmdstan
	$(MAMBA) run --prefix $(STAN) make -C $(STAN)/bin/cmdstan STAN_NO_RANGE_CHECKS=true PRECOMPILED_HEADERS=true \
		examples/bernoulli/bernoulli
	touch $@

bench: install $(PEERS)/installed $(PARTICLE_PEERS)/installed $(STAN)/installed
	$(BIN)/python benchmarks/commands.py
	$(MAMBA) run --prefix $(STAN) $(BIN)/python benchmarks/speed.py $(PEERS)/bin/python
	$(BIN)/python benchmarks/strata.py $(PEERS)/bin/python
	$(BIN)/python benchmarks/extended_models.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/regions.py
	$(BIN)/python benchmarks/filter_speed.py
	$(BIN)/python benchmarks/particle_speed.py $(PARTICLE_PEERS)/bin/python
	$(BIN)/python benchmarks/checks_cost.py
	$(BIN)/python benchmarks/reading.py
