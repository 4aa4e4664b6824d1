"""A small file that unpacks to 4.1 GiB."""

import gzip
from pathlib import Path

header = "gene\t" + "\t".join(f"s{i}" for i in range(1000)) + "\n"
rows = ("g" + "\t0" * 1000 + "\n") * 10_000
Path("text.tsv.gz").write_bytes(gzip.compress(header.encode()) + gzip.compress(rows.encode()) * 220)
