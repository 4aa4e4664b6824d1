"""The probability of each edge in each condition, and a Bayesian FDR. This test is ours."""
