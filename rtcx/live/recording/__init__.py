"""Record a run to an XDF file while it is in progress."""
