"""The tasks of a comparison: stack the samples, scan all pairs, then permute the few."""
