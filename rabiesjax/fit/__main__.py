"""`python -m rabiesjax.fit` is `rabiesjax fit`."""

import sys

from rabiesjax.cli import main

if __name__ == "__main__":
    sys.exit(main(["fit", *sys.argv[1:]]))
