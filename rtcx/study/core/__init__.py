"""The parts that all studies share: input files, batches, running the engine offline, and statistics."""
