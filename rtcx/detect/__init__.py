"""Measures in, p-values and events out."""
