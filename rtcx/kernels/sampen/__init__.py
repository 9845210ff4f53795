"""Two exact methods of counting sample entropy's matches: `by_sets` (bit sets) and `by_runs` (sorting)."""
