"""`python -m rabiesjax.fit` is `rabiesjax fit`."""

from rabiesjax.cli import run

if __name__ == "__main__":
    run("fit")
