"""`rtcx summary`: tabulate the blocks and trials of a whole study, and plot learning curves."""
