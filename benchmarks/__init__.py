"""Speed against other tools, as ratios from one run. See docs/speed.md."""
