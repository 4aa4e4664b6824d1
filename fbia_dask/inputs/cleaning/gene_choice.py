"""Which genes stay: those asked for, that are complete and that vary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from scipy.sparse import issparse

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.gene_list import listed_genes
from fbia_dask.inputs.cleaning.mean_filter import differs
from fbia_dask.inputs.cleaning.missing import MOST_IMPUTED, imputed, missing_share, refuse_missing
from fbia_dask.inputs.cleaning.storage import (
    Values,
    columns,
    constant,
    detections,
    has_gaps,
    refuse_too_large,
    variances,
)
from fbia_dask.inputs.cleaning.threads import over_matrices, threaded
from fbia_dask.inputs.cleaning.variables import varies
from fbia_dask.inputs.names import counted, some
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice
from fbia_dask.options.cleaning import Cleaning


@dataclass
class GeneChoice:
    """The genes still in play, narrowed step by step."""

    genes: list[str]
    conditions: list[Condition]
    """Their values are untransformed, for all genes."""
    matrices: list[Values]
    """(samples, genes in play), transformed."""
    bases: list[np.ndarray]
    notices: list[Notice]
    variability: np.ndarray | None = None
    """For cells: (all genes,), to rank them by instead of their variance."""
    positions: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.positions = np.arange(len(self.genes))
        self._require_a_pair("The study has only one gene.")

    def apply(
        self,
        cleaning: Cleaning,
        designs: Sequence[np.ndarray],
        annotations: dict[str, tuple[str, ...]],
    ) -> None:
        """`designs` are the conditions' covariates, in columns that all share."""
        if cleaning.genes is not None:
            listed = listed_genes(cleaning.genes, self.genes, self.notices, annotations)
            self._keep(listed, "in --genes")
        self._settle_missing(cleaning.missing)
        if cleaning.min_detected == "auto":
            self._drop_rare()
        elif cleaning.min_detected:
            enough = self._detected_share() >= cleaning.min_detected
            self._keep(enough, f"that pass --min-detected {cleaning.min_detected:g}")
        self._drop_constant()
        stayed_sparse = issparse(self.matrices[0])
        if not stayed_sparse:
            self.drop_explained()
        if cleaning.differential is not None:
            level, paired = cleaning.differential, cleaning.paired
            passed = differs(self.conditions, self.matrices, designs, level, paired, self.notices)
            self._keep(passed, f"that pass --differential {level:g}")
        if cleaning.most_variable is not None:
            self._keep(self._most_variable(cleaning.most_variable), "that vary most")
        if stayed_sparse:
            refuse_too_large(self.matrices, "Keep fewer genes with --most-variable or --genes.")
            self.drop_explained()

    def _require_a_pair(self, cause: str) -> None:
        if len(self.genes) < 2:
            raise InputError(f"{cause} A network needs at least 2 genes.")

    def _narrow(self, kept: np.ndarray, notice: Notice) -> None:
        self.genes = list(compress(self.genes, kept.tolist()))
        self._require_a_pair(notice.text)
        self.notices.append(notice)
        if not kept.all():
            self.positions = self.positions[kept]

            def narrow(k: int) -> None:  # in place, so that few are held twice
                self.matrices[k] = columns(self.matrices[k], kept)

            threaded(narrow, range(len(self.matrices)), values=sum(m.size for m in self.matrices))

    def _keep(self, kept: np.ndarray, which: str) -> None:
        text = f"Kept the {kept.sum():,} of {counted(len(kept), 'gene')} {which}."
        self._narrow(kept, Notice("info", text))

    def _drop(self, lost: np.ndarray, which: str, remedy: str = "") -> None:
        if lost.any():
            names = some(sorted(compress(self.genes, lost.tolist())))
            text = f"Left out {lost.sum():,} of {counted(len(lost), 'gene')} {which}: {names}."
            self._narrow(~lost, Notice("warning", f"{text} {remedy}".strip()))

    def _settle_missing(self, policy: str) -> None:
        if not any(map(has_gaps, self.matrices)):
            return
        share = missing_share(self.matrices)
        if policy == "refuse":
            refuse_missing(self.conditions, self.genes, self.positions)
        elif policy == "drop":
            remedy = f"--missing impute keeps genes that lack up to {MOST_IMPUTED:.0%}."
            self._drop(share > 0, f"for their {self._gaps()}", remedy)
        else:
            which = f"missing in more than {MOST_IMPUTED:.0%} of a condition's samples"
            self._drop(share > MOST_IMPUTED, which)
            if affected := int(np.count_nonzero(share[share <= MOST_IMPUTED])):
                text = f"Imputed {self._gaps()} in {counted(affected, 'gene')}."
                self.notices.append(Notice("warning", text))
                self.matrices = list(map(imputed, self.matrices, self.bases))

    def _gaps(self) -> str:
        return counted(sum(int(np.isnan(m).sum()) for m in self.matrices), "missing value")

    def _drop_constant(self) -> None:
        flat = {}
        for condition, matrix in zip(self.conditions, self.matrices, strict=True):
            flat[condition.name] = constant(matrix) if issparse(matrix) else ~varies(matrix)
            if matrix is not condition.values:  # log-CPM makes a constant count vary
                flat[condition.name] |= constant(condition.values)[self.positions]
        where = [
            f"{counted(int(mask.sum()), 'gene')} in condition {name!r}"
            for name, mask in flat.items()
            if mask.any()
        ]
        shown = ", ".join(where[:6] + ["..."] * (len(where) > 6))
        self._drop(np.any(list(flat.values()), axis=0), f"as constant in a condition ({shown})")

    def drop_explained(self) -> None:
        if any(basis.shape[1] for basis in self.bases):
            varying = np.all(over_matrices(varies, self.matrices, self.bases), axis=0)
            self._drop(~varying, "as constant in a condition once covariates are removed")

    def _detected_share(self) -> np.ndarray:
        """For each gene, the share of samples in which it is not zero, in its worst condition."""
        shares = [detections(c.values) / len(c.samples) for c in self.conditions]
        return np.min(shares, axis=0)[self.positions]

    def _drop_rare(self) -> None:
        if self.variability is None:
            rare, rule = self._detected_share() < 0.5, "half of a condition's samples"
        else:
            # Two such genes are expected to meet in less than one cell.
            needed = [math.ceil(len(c.samples) ** 0.5) for c in self.conditions]
            found = np.array([detections(c.values)[self.positions] for c in self.conditions])
            rare = np.min(found.T - needed, axis=1) < 0
            span = " to ".join(map(str, sorted({min(needed), max(needed)})))
            rule = f"√n of a condition's n samples ({span})"
        if rare.any():
            text = (
                f"Left out {rare.sum():,} of {counted(len(rare), 'gene')} as too rarely detected "
                f"to be tested: in fewer than {rule}. --min-detected 0 keeps them."
            )
            self._narrow(~rare, Notice("info", text))

    def warn_of_zeros(self) -> None:
        if sparse := int((self._detected_share() < 0.5).sum()):
            text = (
                f"Found {counted(sparse, 'gene')} with zeros in most samples of a condition. "
                "Such genes give false edges; --min-detected auto leaves them out."
            )
            self.notices.append(Notice("warning", text))

    def _most_variable(self, count: int) -> np.ndarray:
        if self.variability is not None:
            return _largest(self.variability[self.positions], self.genes, count)
        spread = sum(variances(matrix) * matrix.shape[0] for matrix in self.matrices)
        return _largest(np.asarray(spread), self.genes, count)


def _largest(values: np.ndarray, names: Sequence[str], count: int) -> np.ndarray:
    """Ties go by name, so that the order of genes does not matter."""
    kept = np.zeros(len(values), dtype=bool)
    kept[np.lexsort((np.array(names), -values))[:count]] = True
    return kept
