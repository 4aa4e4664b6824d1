"""600 million values, of which 100 cells have conditions of interest."""

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

counts = sparse.csr_matrix(np.random.default_rng(0).poisson(9, (100, 50)).astype("f4"))
counts.resize(30_000, 20_000)
types = pd.Categorical(["a", "b"] * 50 + ["rest"] * 29_900)
cells = pd.DataFrame({"type": types}, [f"c{i}" for i in range(30_000)])
genes = pd.DataFrame(index=[f"g{i}" for i in range(20_000)])
anndata.AnnData(counts, cells, genes).write_h5ad("cells.h5ad")
