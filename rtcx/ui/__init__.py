"""The user interfaces: the dashboard, the participant's window, the start window and the terminal view."""
