"""`rtcx score`: score the detections that another program made."""
