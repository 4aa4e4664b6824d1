"""What the samples say of each other: noise, mix-ups, replicates and batches."""
