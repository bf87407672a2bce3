PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cpu
BIN = $(VENV)/bin
# With two workers, PyTorch's own threads would only get in each other's way.
PYTEST = OMP_NUM_THREADS=1 TORCHWAVE_TEST_DEVICE=$(DEVICE) $(BIN)/python -m pytest -q -n 2 --dist worksteal
# Inductor, export, ONNX, Triton and fresh builds of the CPU kernels take minutes of their own.
COMPILERS = tests/conformance/test_compile.py tests/engine/cpu/test_compiled.py \
	$(wildcard tests/engine/gpu/test_*.py)

.PHONY: demo test test-all test-oldest test-install lint docs bench table

demo: $(VENV)/dev.installed
	$(BIN)/python examples/demo.py --device $(DEVICE) $(FILES)

test: $(VENV)/dev.installed
	$(PYTEST) $(addprefix --ignore=,$(COMPILERS)) $(ARGS)

test-all: test
	$(PYTEST) $(COMPILERS) $(ARGS)

# Each lower bound of pyproject.toml, as the exact version: a torch+cpu would not suit its torchvision.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet \
		$$(sed -n '/^dependencies/,/^all =/p' pyproject.toml | grep -o '[a-z]*>=[0-9.]*' | sed 's/>=/===/') \
		--editable ".[dev]"
	touch .venv-oldest/dev.installed
	$(MAKE) test VENV=.venv-oldest

test-install:
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; cd "$$away"; unset PYTHONPATH; \
	$(PYTHON) -m venv bare; cp "$(CURDIR)/tests/installed.py" .; git clone --quiet "$(CURDIR)" clone; \
	bare/bin/pip wheel --quiet --no-deps ./clone; rm -rf clone; \
	bare/bin/pip install --quiet --no-compile torchwave-*.whl; bare/bin/python installed.py; \
	bare/bin/pip uninstall --quiet --yes torchwave; \
	bare/bin/pip install --quiet "git+file://$(CURDIR)"; bare/bin/python installed.py

docs: $(VENV)/dev.installed
	$(BIN)/mkdocs build --strict

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/bench.installed
	$(BIN)/python benchmarks/speed.py --device $(DEVICE) $(ARGS)

table: $(VENV)/dev.installed
	$(BIN)/python -c "from torchwave.catalog import table; table.PATH.write_text(table.generate())"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
