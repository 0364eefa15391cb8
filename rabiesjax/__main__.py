"""`python -m rabiesjax` is `rabiesjax`."""

import sys

from rabiesjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
