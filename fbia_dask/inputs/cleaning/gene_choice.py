"""Which genes are tested, and where: those asked for, that are complete, expressed and vary."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.depth import Depth
from fbia_dask.inputs.cleaning.gene_list import listed_genes
from fbia_dask.inputs.cleaning.mean_filter import differs
from fbia_dask.inputs.cleaning.missing import MOST_IMPUTED, imputed, missing_shares, refuse_missing
from fbia_dask.inputs.cleaning.scales import detected
from fbia_dask.inputs.cleaning.storage import (
    Values,
    columns,
    constant,
    detections,
    has_gaps,
    is_sparse,
    means,
    refuse_too_large,
    variances,
)
from fbia_dask.inputs.cleaning.threads import over_matrices, threaded
from fbia_dask.inputs.cleaning.variables import varies
from fbia_dask.inputs.coverage import ELSEWHERE, Coverage
from fbia_dask.inputs.names import counted, original
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice, some
from fbia_dask.options.cleaning import Cleaning

LABELS = "--labels"
"""The annotation of a study that `--collapse` goes by."""


@dataclass
class GeneChoice:
    """The genes still in play, narrowed step by step.

    Each step excludes genes from some conditions. With `--genes-in all` such a gene is lost to
    every condition; with `any` it stays as long as one condition has it.
    """

    genes: list[str]
    conditions: list[Condition]
    """Their values are untransformed, for all genes."""
    matrices: list[Values]
    """(samples, genes in play), transformed."""
    bases: list[np.ndarray]
    notices: list[Notice]
    genes_in: str
    depth: Depth | None = None
    """For cells."""
    unit: str | None = None
    """What a transformed value of 1 stands for, if less than that means silent."""
    pending: Callable[[Values], Values] | None = None
    """A transform of sparse counts that waits until a step needs the values.

    Until then `matrices` are the untransformed ones, with all genes.
    """
    positions: np.ndarray = field(init=False)
    coverage: Coverage = field(init=False)

    def __post_init__(self) -> None:
        self.positions = np.arange(len(self.genes))
        self._require_a_pair("The study has only one gene.")
        levels = (
            [x[0] for x in self.depth.levels] if self.depth else list(map(means, self.matrices))
        )
        self.coverage = Coverage.whole(self.genes, np.array(levels))

    @property
    def tested(self) -> np.ndarray:
        """Mark where each remaining gene is tested, as (conditions, genes)."""
        return self.coverage.tested[:, self.positions]

    @property
    def remaining(self) -> np.ndarray:
        """Mark which of the input's genes remain."""
        return np.isin(np.arange(len(self.coverage.genes)), self.positions)

    def apply(
        self,
        cleaning: Cleaning,
        designs: Sequence[np.ndarray],
        annotations: dict[str, tuple[str, ...]],
    ) -> None:
        """Narrow the genes by each filter that `cleaning` asks for.

        `designs` are the conditions' covariates, in columns that all conditions share.
        """
        if cleaning.genes is not None:
            listed = listed_genes(cleaning.genes, self.genes, self.notices, annotations)
            self._keep(listed, "in --genes", "not in --genes", "in a given list")
        self._settle_missing(cleaning.missing)
        least = cleaning.min_detected
        if least == "auto" or (least is None and self.genes_in == "any"):
            self._drop_rare()
        elif least:
            rule = f"--min-detected {least:g}"
            scope = "every" if self.genes_in == "all" else "some"
            words = f"detected in {100 * least:g}% of the samples of {scope} condition"
            passed = self._detected_shares() >= least
            self._keep(passed, f"that pass {rule}", f"fails {rule}", words)
        self._drop_constant()
        stayed_sparse = is_sparse(self.matrices[0])
        if not stayed_sparse:
            self.drop_explained()
        if cleaning.collapse:
            self._collapse(annotations.get(LABELS) or ("",) * len(self.coverage.genes))
        if (level := cleaning.differential) is not None:
            self._catch_up()
            paired, rule = cleaning.paired, f"--differential {level:g}"
            passed = differs(self.conditions, self.matrices, designs, level, paired, self.notices)
            sides = "conditions" if self.conditions[0].group is None else "groups"
            words = (
                f"whose mean differed between two {sides} ({'paired ' * bool(paired)}t-tests, at a "
                f"false discovery rate of {level:g} in each comparison)"
            )
            self._keep(passed, f"that pass {rule}", f"fails {rule}", words)
        if (count := cleaning.most_variable) is not None:
            reason = f"not among the {count:,} of --most-variable"
            words = "that varied most within conditions" + ", for their mean," * bool(self.depth)
            self._keep(self._most_variable(count), "that vary most", reason, words)
        if stayed_sparse:
            self._catch_up()
            refuse_too_large(self.matrices, "Keep fewer genes with --most-variable or --genes.")
            self.drop_explained()

    def _catch_up(self) -> None:
        if transform := self.pending:
            kept = self.remaining
            self.matrices = over_matrices(lambda x: transform(columns(x, kept)), self.matrices)
            self.pending = None

    def _require_a_pair(self, cause: str) -> None:
        if len(self.genes) < 2:
            raise InputError(f"{cause} A network needs at least 2 genes.")

    def _exclude(self, where: np.ndarray, reason: str) -> np.ndarray:
        """Stop testing genes `where` marked, and return a mask of those now tested nowhere.

        `where` is (conditions, genes), or (genes,) for all conditions.
        """
        self.coverage.exclude(self.positions, where, reason)
        if self.genes_in == "all":
            self.coverage.exclude(self.positions, self.tested.min(axis=0) == 0, ELSEWHERE)
        tested = self.tested
        for condition, count in zip(self.conditions, tested.sum(axis=1), strict=True):
            if count < 2 <= tested.any(axis=0).sum():
                raise InputError(
                    f"Condition {condition.name!r} has no two genes to test: they are {reason}. "
                    "Check its values, or choose the other conditions with --order."
                )
        return ~self.coverage.analysed[self.positions]

    def _narrow(self, lost: np.ndarray, notice: Notice) -> None:
        self.genes = list(compress(self.genes, (kept := ~lost).tolist()))
        self._require_a_pair(notice.text)
        self.notices.append(notice)
        self.positions = self.positions[kept]
        if lost.any() and not self.pending:

            def narrow(k: int) -> None:  # in place, so that few are held twice
                self.matrices[k] = columns(self.matrices[k], kept)

            threaded(narrow, range(len(self.matrices)), values=sum(m.size for m in self.matrices))

    def _keep(self, kept: np.ndarray, which: str, reason: str, words: str) -> None:
        """Keep the genes marked in `kept`, and report the step.

        `which` describes them in terms of flags, and `words` does so for a paper's methods.
        `reason` is recorded for the genes that are left out.
        """
        lost = self._exclude(~kept, reason)
        text = f"Kept the {(~lost).sum():,} of {counted(len(lost), 'gene')} {which}."
        account = f"Of {len(lost):,} genes, the {(~lost).sum():,} {words} were kept."
        self._narrow(lost, Notice("info", text, "genes", account))

    def _loss(self, lost: np.ndarray, where: np.ndarray, reason: str) -> str:
        """The account of genes that a step has left out."""
        if len(where) == 1:
            scope = ""
        elif self.genes_in == "all":
            scope = ", in some condition"
        else:
            scope = f", in every {'' if where[:, lost].all() else 'remaining '}condition"
        return f"Of {len(lost):,} genes, {lost.sum():,} were left out as {reason}{scope}."

    def _collapse(self, labels: Sequence[str]) -> None:
        """Keep each label's row that most conditions test, and of those the highest in mean."""
        pairs = zip(self.genes, self.positions.tolist(), strict=True)
        called = np.array([labels[at] or original(gene) for gene, at in pairs])
        level = self.levels().mean(axis=0)
        order = np.lexsort((np.array(self.genes), -level, -self.tested.sum(axis=0)))
        kept = np.zeros(len(called), bool)
        kept[order[np.unique(called[order], return_index=True)[1]]] = True
        reason = "collapsed into another row of its label"
        tested = "" if self.tested.all() else " among those tested in most conditions"
        words = f"that were the only row of their label, or the one with the highest mean{tested},"
        self._keep(kept, "that --collapse leaves, one for each label", reason, words)
        if any(labels) and (bare := sum(not labels[at] for at in self.positions.tolist())):
            text = (
                f"That includes {counted(bare, 'row')} with no label, which may still repeat a "
                "gene. To leave them out, also give the table of labels as --genes."
            )
            account = f"These included {counted(bare, 'row')} with no label."
            self.notices.append(Notice("info", text, "genes", account))

    def _drop(self, where: np.ndarray, which: str, reason: str, remedy: str = "") -> None:
        if (lost := self._exclude(where, reason)).any():
            names = some(sorted(compress(self.genes, lost.tolist())))
            text = f"Left out {lost.sum():,} of {counted(len(lost), 'gene')} {which}: {names}."
            account = self._loss(lost, where, reason)
            self._narrow(lost, Notice("warning", f"{text} {remedy}".strip(), "genes", account))

    def _settle_missing(self, policy: str) -> None:
        if not any(map(has_gaps, self.matrices)):
            return
        if self.genes_in == "any":
            self._drop(missing_shares(self.matrices) == 1, "that have no value", "not measured")
        shares = missing_shares(self.matrices) * self.tested
        if policy == "refuse":
            refuse_missing(self.conditions, self.genes, self.positions, self.tested)
        elif policy == "drop":
            remedy = f"--missing impute keeps genes that lack up to {MOST_IMPUTED:.0%}."
            self._drop(shares > 0, f"for their {self._gaps()}", "missing in some samples", remedy)
        else:
            most = f"missing in more than {MOST_IMPUTED:.0%} of"
            self._drop(shares > MOST_IMPUTED, f"{most} a condition's samples", f"{most} samples")
        self._fill_untested()
        if affected := int(missing_shares(self.matrices).any(axis=0).sum()):
            text = f"Imputed {self._gaps()} in {counted(affected, 'gene')}."
            fit = "fit on the covariates" if any(b.shape[1] for b in self.bases) else "mean"
            account = (
                f"In {counted(affected, 'gene')}, {self._gaps()} were imputed by the gene's {fit} "
                "within the condition."
            )
            self.notices.append(Notice("warning", text, "genes", account))
            self.matrices = list(map(imputed, self.matrices, self.bases))

    def levels(self) -> np.ndarray:
        """Return the mean level of each remaining gene, as (conditions, genes).

        Where a gene was not measured, it takes its mean over the other conditions.
        """
        levels = self.coverage.levels[:, self.positions]
        return np.where(np.isnan(levels), means(levels), levels)

    def _fill_untested(self) -> None:
        """Fill the gaps of untested genes with their level, since later steps accept no NaN."""
        for k, (tested, level) in enumerate(zip(self.tested, self.levels(), strict=True)):
            if not tested.all():
                matrix = self.matrices[k]
                self.matrices[k] = np.where(np.isnan(matrix) & ~tested, level, matrix)

    def _gaps(self) -> str:
        gaps = zip(map(np.isnan, self.matrices), self.tested, strict=True)
        return counted(sum(int((each & own).sum()) for each, own in gaps), "missing value")

    def _drop_constant(self) -> None:
        def is_flat(matrix: Values, given: Values) -> np.ndarray:
            if self.pending:
                return constant(given)[self.positions]
            flat = constant(matrix) if is_sparse(matrix) else ~varies(matrix)
            # log-CPM makes a constant count vary.
            return flat if matrix is given else flat | constant(given)[self.positions]

        masks = over_matrices(is_flat, self.matrices, [c.values for c in self.conditions])
        flat = dict(zip((c.name for c in self.conditions), masks, strict=True))
        where = [
            f"{counted(count, 'gene')} in condition {name!r}"
            for (name, mask), tested in zip(flat.items(), self.tested, strict=True)
            if (count := int((mask & tested).sum()))
        ]
        shown = ", ".join(where[:6] + ["..."] * (len(where) > 6))
        which = f"as constant in a condition ({shown})"
        self._drop(np.array(list(flat.values())), which, "constant")

    def drop_explained(self) -> None:
        if any(basis.shape[1] for basis in self.bases):
            flat = ~np.array(over_matrices(varies, self.matrices, self.bases))
            which = "as constant in a condition once covariates are removed"
            self._drop(flat, which, "constant once covariates are removed")

    def _detected_shares(self) -> np.ndarray:
        """Compute the share of samples in which each gene is detected, as (conditions, genes)."""
        given = [condition.values for condition in self.conditions]
        shares = over_matrices(lambda values: detected(values) / values.shape[0], given)
        return np.array(shares)[:, self.positions]

    def _drop_rare(self) -> None:
        if self.depth:
            # Two such genes are expected to meet in less than one cell.
            needed = [math.ceil(len(c.samples) ** 0.5) for c in self.conditions]
            given = [condition.values for condition in self.conditions]
            found = np.array(over_matrices(detections, given))[:, self.positions]
            span = " to ".join(map(str, sorted({min(needed), max(needed)})))
            rare, rule = (needed > found.T).T, f"√n of a condition's n samples ({span})"
            reason = "detected in fewer than √n of the n cells"
        else:
            rare, rule = self._detected_shares() < 0.5, "half of a condition's samples"
            reason = "not detected in most samples"
        lost = self._exclude(rare, reason)
        which = f"too rarely detected to be tested: in fewer than {rule}"
        if self.unit and self.genes_in == "any":
            # Stray reads, as from a trace of another sample, go together and would be sure edges.
            shares = [detections(matrix >= 1) / matrix.shape[0] for matrix in self.matrices]
            rare, reason = np.array(shares) < 0.5, f"below {self.unit} in most samples"
            lost, which = self._exclude(rare, reason), f"{reason} everywhere"
        if lost.any():
            text = f"Left out {lost.sum():,} of {counted(len(lost), 'gene')} as {which}."
            text, account = f"{text} --min-detected 0 keeps them.", self._loss(lost, rare, reason)
            self._narrow(lost, Notice("info", text, "genes", account))

    def warn_of_zeros(self) -> None:
        if sparse := int(((self._detected_shares() < 0.5) & self.tested).any(axis=0).sum()):
            text = (
                f"Found {counted(sparse, 'gene')} with zeros in most samples of a condition. "
                "Such genes give false edges; --min-detected auto leaves them out."
            )
            self.notices.append(Notice("warning", text))

    def tell_of_own_genes(self) -> None:
        tested = self.tested
        if partly := int((~tested.all(axis=0)).sum()):
            counts = sorted({tested.sum(axis=1).min(), tested.sum(axis=1).max()})
            text = (
                f"{partly:,} of {counted(len(self.genes), 'gene')} are tested in some conditions "
                f"only, and a condition has {' to '.join(map('{:,}'.format, counts))}. "
                "`fbia genes` says where and why."
            )
            self.notices.append(Notice("info", text))

    def _most_variable(self, count: int) -> np.ndarray:
        """Choose genes by their variance within the conditions that test them, however few."""
        sizes, tested = np.array([m.shape[0] for m in self.matrices]), self.tested
        if self.depth:
            squares = self.depth.variability[:, self.positions]
        else:
            squares = np.array([variances(m) * m.shape[0] for m in self.matrices])
        return _largest((squares * tested).sum(axis=0) / (sizes @ tested), self.genes, count)


def _largest(values: np.ndarray, names: Sequence[str], count: int) -> np.ndarray:
    """Pick the `count` largest values. Ties go by name, so the order of genes does not matter."""
    kept = np.zeros(len(values), dtype=bool)
    kept[np.lexsort((np.array(names), -values))[:count]] = True
    return kept
