# The checks of `make lint`, before each commit. To turn them on, run `pre-commit install`.
#
# They go through make, and so run in the project's own environment: mypy needs the installed
# PyTorch, and the tools then have the same versions as in `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: make lint-code
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false

      - id: ruff-format
        name: ruff format
        entry: make format
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false

      - id: mypy
        name: mypy
        entry: make lint-types
        language: system
        types_or: [python, toml]
        pass_filenames: false

      - id: import-contracts
        name: import contracts
        entry: make lint-imports
        language: system
        types_or: [python, toml]
        pass_filenames: false
