"""Score the detections that another program made."""
