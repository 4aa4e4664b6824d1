"""Many genes, and a sheet with many columns of distinct values and more samples than the matrix."""

import numpy as np
import pandas as pd

random, samples = np.random.default_rng(0), [f"s{i:02d}" for i in range(30)]
genes = [f"XGEN{i:011d}.1" for i in range(20_000)]
matrix = pd.DataFrame(random.integers(0, 99, (20_000, 12)), genes, samples[:12])
matrix.to_csv("m.tsv", sep="\t", index_label="gene_id")
checks = {f"qc{j}": random.random(30).round(5) for j in range(30)}
sheet = pd.DataFrame({"sample": samples, "c": ["a"] * 6 + ["b"] * 6 + ["c"] * 18, **checks})
sheet.to_csv("all.csv", index=False)
sheet[:12].to_csv("exact.csv", index=False)
