"""Guided sessions: protocols, the runner that plays their blocks, and a person's folder."""
