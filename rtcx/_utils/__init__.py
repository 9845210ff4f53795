"""Small helpers that are not specific to EEG."""
