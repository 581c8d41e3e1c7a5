# Every target that needs .venv builds it first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := .venv-peers

.PHONY: install demo test lint validate results bench

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test,lint]"
	touch $@

demo: install
	$(BIN)/bayesepi demo --out .

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: install
	$(BIN)/pytest -m validate

results: install
	$(BIN)/python results/build.py

$(PEERS)/installed: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check -r benchmarks/peers.txt
	touch $@

bench: install $(PEERS)/installed
	$(BIN)/python benchmarks/speed.py $(PEERS)/bin/python
	$(BIN)/python benchmarks/extended_models.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/filter_speed.py
	$(BIN)/python benchmarks/checks_cost.py
	$(BIN)/python benchmarks/reading.py
