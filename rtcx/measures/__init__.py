"""Complexity measures."""
