"""A whole study as tables of blocks and trials, with learning curves."""
