"""Detectors, which turn windows of EEG or their measures into p-values and detections.

- A *model* is a detector fitted to one person. The *untrained detector* is a statistical test on a measure.
- A *hop* is the advance from one window to the next, 1 s by default. A model also decides about ten times
  per second, and each of these decisions is a *step*.
- A *task* is the movement to imagine, such as `left` or `feet`.
- A model gives each step *scores*: one for any task against rest, and one for each task against the others.
- A *contrast* is a smoothed score minus a running baseline of that score.
- The *evidence* is the detector's output, which for a model is a weighted sum of the contrasts. A *detection*
  occurs when it rises through the threshold.
- The *sensitivity* is the threshold, stated as the false alarms per minute that it should give at rest.
"""
