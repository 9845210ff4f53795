"""Live runs: the run loop, and its sources, inputs, outputs and recording. Only this package uses LSL.

A run is rtcx working on live EEG, from start to stop, and the operator is the person who controls it. The
engine turns samples into results. It computes the measures once per hop, which is one advance of the sliding
window. A model makes a decision at shorter intervals, called steps. The link is the connection from the
amplifier, which may delay or lose samples. A `stamp` is an LSL timestamp in seconds, and a `notice` is a
function that shows a message to the operator.
"""
