"""Readers, the XDF writer and tables."""
