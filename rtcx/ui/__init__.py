"""Dashboard, cue window and terminal view."""
