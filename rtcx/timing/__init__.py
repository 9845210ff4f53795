"""Timestamp analysis for live streams and files: tell dropped samples from samples that were only late."""
