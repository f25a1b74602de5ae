"""`python -m bpsdn` is the `bpsdn` command."""

import sys

from bpsdn.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
