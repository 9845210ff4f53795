"""Samples in, hops out: no clock, socket, file or thread."""
