"""The inputs of a run: the EEG stream and marker streams."""
