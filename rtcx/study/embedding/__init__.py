"""`rtcx embed`: choose the size of a delay embedding, and split it into sources by ICA."""
