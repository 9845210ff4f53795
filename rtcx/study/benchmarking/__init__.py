"""`rtcx benchmark`: compare detection methods on the same recordings and folds."""
