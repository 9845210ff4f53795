"""The start window, for people who do not use a terminal."""
