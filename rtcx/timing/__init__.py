"""Timestamp analysis for live streams and files: tell dropped samples from samples that were only late.

A `stamp` is a timestamp in seconds. A loss is a run of consecutive samples that never arrived. The link is
the connection from the amplifier, such as a radio or a network.
"""
