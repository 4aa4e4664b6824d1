"""The words that stand for the shipped annotation, and finding a result's genes in it."""

import os
from collections.abc import Mapping, Sequence

from fbia_dask.annotation import human
from fbia_dask.errors import InputError
from fbia_dask.inputs.names import fold, is_numbering
from fbia_dask.notices import some

_LEAST_KNOWN = 0.1
"""The table knows over half of a human matrix's rows. Of a mouse's it knows a few, such as C3."""


def means(given: object, word: str) -> bool:
    """Whether `given` is this word, and no file has that name."""
    return isinstance(given, str) and fold(given) == word and not os.path.isfile(given)


def human_genes(
    genes: Sequence[str], labels: Mapping[str, str], flag: str
) -> list[human.Gene | None]:
    """Refuses genes that are not human, or are named in a way that the table does not know."""
    # Rows that are only numbered would pass for Entrez identifiers.
    names = [labels.get(gene, "") for gene in genes] if is_numbering(genes) else genes
    found = human.identify(names, labels)
    if (known := len(found) - found.count(None)) < _LEAST_KNOWN * len(genes):
        raise InputError(
            f"{flag} takes human symbols, or Ensembl or Entrez identifiers of genes, and knows "
            f"{known:,} of these {len(genes):,}: {some(genes, 3)}. For probes, give their symbols "
            "with --labels FILE. For another species, give a file instead."
        )
    return found
