"""The ``torchwave`` command."""
