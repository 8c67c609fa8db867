# Everything is installed into .venv. Only Python and Rust need to be present.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
SOURCES := pyproject.toml Cargo.toml Cargo.lock $(shell find rust python -name '*.rs' -o -name '*.toml' -o -name '*.py' -o -name '*.pyi')

.PHONY: demo test lint clippy bench mutants

demo: .venv/installed
	$(BIN)/pcsnewton cardio --figures figures

# Clippy fills the time in which the build uses one core. The tests run against the built wheel.
test:
	$(MAKE) -j2 clippy lint
	cargo test --release --locked -p pcsnewton-core --test '*'
	$(BIN)/pytest -q -n 2

lint: .venv/installed .venv/check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

clippy: .venv/build
	cargo fmt --check
	MAKEFLAGS= PYO3_PYTHON=$(BIN)/python cargo clippy --locked --workspace --all-targets -- -D warnings

bench: .venv/installed .venv/bench
	$(BIN)/python benches/run.py $(ONLY)

mutants: .venv/installed .venv/check
	$(BIN)/python tests/mutants.py

.venv/build:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'pip>=25.1'
	$(BIN)/pip install -q --group build
	touch $@

.venv/installed: .venv/build $(SOURCES)
	rm -rf dist
	MAKEFLAGS= $(BIN)/maturin build --release --locked --interpreter $(BIN)/python --out dist
	$(BIN)/pip install -q "$$(echo dist/*.whl)[plot]"
	$(BIN)/pip install -q --force-reinstall --no-deps dist/*.whl
	touch $@

.venv/check: .venv/installed
	$(BIN)/pip install -q --group check "$$(echo dist/*.whl)[testing,dask]"
	touch $@

.venv/bench: .venv/build pyproject.toml
	$(BIN)/pip install -q --group bench
	touch $@
