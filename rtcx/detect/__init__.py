"""Detectors, which turn windows of EEG or their measures into p-values and detections."""
