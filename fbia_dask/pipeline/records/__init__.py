"""What a run stores, and how its pairs are cut into tiles."""
