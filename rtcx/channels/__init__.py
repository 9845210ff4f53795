"""Channel names, positions and units."""
