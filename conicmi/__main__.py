"""`python -m conicmi` is the `conicmi` command."""

import sys

from conicmi.cli import main

if __name__ == "__main__":
    sys.exit(main())
