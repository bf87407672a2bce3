PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cpu
BIN = $(VENV)/bin
# With two workers, PyTorch's own threads would only get in each other's way.
PYTEST = OMP_NUM_THREADS=1 TORCHWAVE_TEST_DEVICE=$(DEVICE) $(BIN)/python -m pytest -q -n 2 --dist worksteal
# Inductor, export, ONNX, Triton and fresh builds of the CPU kernels take minutes of their own.
COMPILERS = tests/conformance/test_compile.py tests/engine/test_compiled.py \
	$(wildcard tests/engine/test_triton*.py)

.PHONY: demo test test-all lint bench table

demo: $(VENV)/dev.installed
	$(BIN)/python examples/demo.py --device $(DEVICE) $(FILES)

test: $(VENV)/dev.installed
	$(PYTEST) $(addprefix --ignore=,$(COMPILERS)) $(ARGS)

test-all: test
	$(PYTEST) $(COMPILERS) $(ARGS)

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
