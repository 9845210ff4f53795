"""Guided sessions: protocols, the code that plays them, and the folder of each person's results.

A protocol lists blocks, and a block consists of cued trials, of rest, or of both. A sitting is one person's
pass through a protocol. It may take several sessions, if it is stopped and resumed.
"""
