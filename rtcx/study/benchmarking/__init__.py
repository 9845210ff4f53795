"""Compare methods of detection on the same recordings and folds."""
