# Each target makes the environment that it needs. On Windows, run make from Git's bash.

VENV ?= .venv
DEVICE ?= cpu
WORKERS ?= 2

ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS = Scripts
EXE = .exe
else
PYTHON ?= python3
SCRIPTS = bin
endif
BIN = $(VENV)/$(SCRIPTS)

# Few of the installed modules are ever imported, so it is quicker to byte-compile those at their
# first import than all of them at once. Python must then be allowed to keep the result.
PIP_INSTALL = -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

# FOLDER=functional/discrete narrows a test target to that folder's tests and docstring examples.
ifneq ($(FOLDER),)
PATHS = $(or $(wildcard tests/$(FOLDER) torchwave/$(FOLDER)),\
	$(error there is no tests/$(FOLDER) or torchwave/$(FOLDER)))
endif

# With several workers, PyTorch's own threads would only get in each other's way.
PYTEST = OMP_NUM_THREADS=1 TORCHWAVE_TEST_DEVICE=$(DEVICE) \
	$(BIN)/python -m pytest -q -n $(WORKERS) --dist worksteal $(PATHS)

.PHONY: demo venv test test-quick test-compilers test-all test-oldest test-install \
	lint lint-code lint-format lint-types lint-imports format docs bench table

demo: venv
	$(BIN)/python examples/demo.py --device $(DEVICE) $(FILES)

venv: $(VENV)/dev.installed

# The rules that mark a test as slow, or as one of the compilers, are in tests/selection.py.
test: venv
	$(PYTEST) -m "not compilers" $(ARGS)

# Two variants of each test, except the slow ones and those that search through random inputs.
test-quick: venv
	$(PYTEST) -m "not (compilers or slow or hypothesis)" --variants 2 $(ARGS)

# Inductor, export, ONNX, Triton and fresh builds of the CPU kernels take minutes of their own.
test-compilers: venv
	$(PYTEST) -m compilers $(ARGS)

test-all: venv
	$(PYTEST) $(ARGS)

# Each lower bound of pyproject.toml, as the exact version: a torch+cpu would not suit its torchvision.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/$(SCRIPTS)/python $(PIP_INSTALL) \
		$$(sed -n '/^dependencies/,/^all =/p' pyproject.toml | grep -o '[a-z]*>=[0-9.]*' | sed 's/>=/===/') \
		--editable ".[dev]"
	touch .venv-oldest/dev.installed
	$(MAKE) test VENV=.venv-oldest

# Installs the last commit in a new environment outside the checkout, with no extras: first as a
# wheel, and then from git.
test-install: BARE = bare/$(SCRIPTS)/python
test-install:
	set -e; unset PYTHONPATH; \
	away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; cd "$$away"; \
	$(PYTHON) -m venv bare; \
	cp "$(CURDIR)/tests/installed.py" .; \
	git clone --quiet "$(CURDIR)" clone; \
	$(BARE) -m pip wheel --quiet --no-deps ./clone; \
	rm -rf clone; \
	$(BARE) $(PIP_INSTALL) torchwave-*.whl; \
	$(BARE) installed.py; \
	$(BARE) -m pip uninstall --quiet --yes torchwave; \
	$(BARE) $(PIP_INSTALL) "git+file:///$(patsubst /%,%,$(CURDIR))"; \
	$(BARE) installed.py

docs: venv
	$(BIN)/mkdocs build --strict

lint: lint-code lint-format lint-types lint-imports

lint-code: venv
	$(BIN)/ruff check .

lint-format: venv
	$(BIN)/ruff format --check .

lint-types: venv
	$(BIN)/mypy

lint-imports: venv
	$(BIN)/lint-imports

format: venv
	$(BIN)/ruff format .

bench: $(VENV)/bench.installed
	$(BIN)/python benchmarks/speed.py --device $(DEVICE) $(ARGS)

table: venv
	$(BIN)/python -c "from torchwave.catalog import table; table.PATH.write_text(table.generate())"

$(BIN)/python$(EXE):
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/python$(EXE)
	$(BIN)/python $(PIP_INSTALL) --editable ".[$*]"
	touch $@
