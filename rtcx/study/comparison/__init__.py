"""`rtcx compare`: compare measures between conditions or groups."""
