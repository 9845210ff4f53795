"""Export recordings for other programs, through MNE."""
