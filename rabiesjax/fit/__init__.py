"""Lets `python -m rabiesjax.fit` run the fit command. The function `rabiesjax.fit` lives in `inference`."""
