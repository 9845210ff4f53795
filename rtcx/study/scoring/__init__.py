"""Scoring of detections against cues: hits, false alarms, the chance level and the verdict."""
