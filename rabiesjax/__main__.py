"""`python -m rabiesjax` is `rabiesjax`."""

from rabiesjax.cli import run

if __name__ == "__main__":
    run()
