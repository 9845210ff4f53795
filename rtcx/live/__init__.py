"""Live runs: the run loop, and its sources, inputs, outputs and recording. Only this package uses LSL."""
