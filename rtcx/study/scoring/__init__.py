"""Scoring of detections against cues: hits, false alarms, the chance level and the verdict.

- *No-control time* is any time in which no task was requested: rest, idle trials, control blocks and long
  waits. Every detection in it is a false alarm "at rest".
- A *control block* has cues but no task. It checks that the cues alone do not trigger the detector.
- *Watched time* counts only the time in which the detector was working (see `trials.Clock`).
- A *trace* is a detector's output on one recording, with the trials to score it against.
- To *pool* scores is to combine those of several recordings.
"""
