"""What differs between conditions: one permutation test of pairs, and of sums over pairs."""
