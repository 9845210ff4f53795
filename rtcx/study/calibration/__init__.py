"""`rtcx calibrate`: fit a personal detector and cross-validate it."""
