"""Small helpers that know nothing about EEG."""
