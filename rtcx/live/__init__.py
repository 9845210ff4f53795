"""Everything that touches LSL: inlets, outlets, replay, the run loop and cue protocols."""
