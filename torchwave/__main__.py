"""``python -m torchwave`` is the ``torchwave`` command."""

import sys

from torchwave.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
