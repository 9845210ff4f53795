"""Guided sessions: protocols, the code that plays them, and the folder of each person's results.

A protocol lists blocks, and a block consists of cued trials, of rest, or of both. A sitting is one person's
pass through a protocol. It may take several sessions, if it is stopped and resumed.

Feedback shows the participant what the detector makes of their imagery, and sham feedback replays that of
another recording instead. To refit is to calibrate the model again in a break. A session is held while it
waits for the operator or for the signal. A scene is one state of the participant's screen.
"""
