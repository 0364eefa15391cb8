"""The model as a jump process among whole individuals, in which each flow's rate is the rate of a random event.

There are two simulators, which promise different things. `jump_process` makes one run at a time, is exact for small
counts, and follows any model in time; `simulate` offers it to users. `lockstep` moves thousands of particles together
for filters, forecasts and plans, with the events of `gillespie`, and approximates more to do so.
"""
