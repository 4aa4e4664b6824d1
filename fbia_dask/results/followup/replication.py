"""Which modules and edges hold in another study."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fbia_dask.cluster.runtime.blas import single_threaded_blas
from fbia_dask.inputs.names import counted
from fbia_dask.method.modules.activity import pool_tested
from fbia_dask.method.replication import module_replication, one_sided_p, partial_correlations
from fbia_dask.notices import logger, some
from fbia_dask.options.cleaning import Cleaning
from fbia_dask.options.findings import Matching
from fbia_dask.options.reading import Reading
from fbia_dask.results.evidence.pairs import PairReader
from fbia_dask.results.followup.asking import SIGNIFICANT, known_q_values, module_options
from fbia_dask.results.followup.other_study import OtherStudy
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.tables.selection import edge_signs
from fbia_dask.results.tables.table import Batch, Table, concatenate, condition_table, take

TABLES = ("modules", "edges", "summary")
VERDICTS = ("not tested", "no", "yes")
_FEWEST_GENES = 3
_FEWEST_DRAWS, _DRAWS_PER_MODULE = 2000, 25  # so that one module alone can reach q ≤ 0.05
_SAMPLED_EDGES = 2500  # of a condition: they give a share to within a percentage point


class Replication:
    """`options` are the finder's, and those that read, clean and match the other study."""

    def __init__(self, finder: ModuleFinder, data: object, options: Mapping[str, object]) -> None:
        ours = module_options(options, Reading, Cleaning, Matching)
        self.run = (selection := finder.select(ours)).run
        self.other = OtherStudy(self.run, selection.names, data, options)
        self.modules = finder.modules(ours)
        self.matched = int((self.other.row_of >= 0).sum())
        own = {name for c in self.modules.graph.conditions for name in c.samples or ()}
        # Unnamed samples are numbered alike in any two studies.
        both = sorted(name for name in own.intersection(self.other.samples) if not name.isdigit())
        self.cautions = [
            f"Both studies have {counted(len(both), 'sample')} of the same name: {some(both, 3)}. "
            "If they are the same samples, this is no replication."
        ] * bool(both)

    @cached_property
    @single_threaded_blas()
    def module_rows(self) -> Batch:
        modules, graph, rows = self.modules, self.modules.graph, self.other.row_of
        # Probes that share a gene there count once, by the one that follows its module best.
        genes = graph.genes[np.argsort(-np.abs(modules.membership[graph.genes]), kind="stable")]
        genes = genes[rows[genes] >= 0]
        genes = genes[np.unique(rows[genes], return_index=True)[1]]
        sets = [np.flatnonzero(modules.of_gene[genes] == at) for at in range(len(modules))]
        matched, found = np.array(list(map(len, sets)), np.int64), np.full((5, len(sets)), np.nan)
        if len(tested := np.flatnonzero(matched >= _FEWEST_GENES)):
            here = pool_tested([c.measured[genes] for c in graph.conditions], graph.sizes)
            draws = max(_FEWEST_DRAWS, _DRAWS_PER_MODULE * len(tested))
            rng = np.random.default_rng(modules.options.seed)
            chosen = [sets[at] for at in tested]
            found[:, tested] = module_replication(here, self.other.measured, chosen, draws, rng)
        each, q = np.arange(len(modules)), known_q_values(found[4])
        table = {"module": each, "genes": np.array(list(map(len, modules.rows)), np.int64)}
        measures = "coherence", "other_coherence", "chance", "z"
        table |= {"matched": matched} | dict(zip(measures, found[:4].astype("f4"), strict=True))
        return table | {"p_value": found[4], "q_value": q, "holds": _verdicts(q), "title": each}

    @cached_property
    def _edges(self) -> list[Batch]:
        """Each condition's."""
        edges = concatenate(self.modules.selection.batches())
        return [take(edges, edges["condition"] == k) for k in range(len(self.run.conditions))]

    def _testable(self, edges: Batch) -> np.ndarray:
        a, b = self.other.row_of[edges["gene_a"]], self.other.row_of[edges["gene_b"]]
        return np.flatnonzero((a >= 0) & (b >= 0) & (a != b))

    @cached_property
    def _reader(self) -> PairReader:
        return PairReader(self.run)

    @single_threaded_blas()
    def _tests(self, edges: Batch, k: int) -> tuple[np.ndarray, np.ndarray]:
        """(2, edges) partial correlations and p-values: of each edge, and of a random pair."""
        other, rng = self.other, np.random.default_rng([self.modules.options.seed, k])
        a, b = other.row_of[edges["gene_a"]], other.row_of[edges["gene_b"]]
        partners = np.array(
            [b, (a + rng.integers(1, len(other.adjusted), len(a))) % len(other.adjusted)]
        )
        rho, given = np.zeros((2, len(a))), np.zeros(len(a))
        for at, pair in enumerate(
            zip(edges["gene_a"].tolist(), edges["gene_b"].tolist(), strict=True)
        ):
            rows = other.row_of[self._reader.conditioning(*pair, k).separator]
            separator = sorted(set(rows.tolist()) - {-1, a[at], b[at]})
            rho[:, at] = partial_correlations(
                other.adjusted, a[at], partners[:, at].tolist(), separator
            )
            given[at] = len(separator)
        freedom = np.minimum(other.freedom[:, None, a], other.freedom[:, partners]).sum(axis=0)
        return rho, one_sided_p(rho * edge_signs(self.run, edges), freedom - 1 - given)

    def _edge_rows(self) -> Batch:
        batches = []
        for k, edges in enumerate(self._edges):
            rho, p = np.full((2, len(edges["condition"])), np.nan)
            rows = self._testable(edges)
            rho[rows], p[rows] = (found[0] for found in self._tests(take(edges, rows), k))
            kept = {n: edges[n] for n in ("gene_a", "gene_b", "condition", "partial_correlation")}
            kept |= {"other_partial_correlation": rho.astype(np.float32), "p_value": p}
            batches.append(kept | {"q_value": (q := known_q_values(p)), "holds": _verdicts(q)})
        return concatenate(batches)

    @cached_property
    def summary_rows(self) -> Batch:
        counts, shares = [], []
        for k, edges in enumerate(self._edges):
            rows, rng = self._testable(edges), np.random.default_rng(self.modules.options.seed)
            sample = np.sort(rng.permutation(rows)[:_SAMPLED_EDGES])
            p, chance = (each[~np.isnan(each)] for each in self._tests(take(edges, sample), k)[1])
            held = known_q_values(p) <= SIGNIFICANT
            passed = p < 0.5, held, chance <= p[held].max(initial=-1)
            counts.append((k, len(edges["condition"]), len(rows), len(p)))
            shares.append([each.mean() if len(each) else np.nan for each in passed])
        whole = zip(("condition", "edges", "matched", "tested"), np.array(counts).T, strict=True)
        parts = zip(("same_sign", "replicated", "chance"), np.array(shares, "f4").T, strict=True)
        return dict([*whole, *parts])

    def summary(self) -> str:
        verdicts, edges = self.module_rows["holds"], self.summary_rows
        held, tested = (verdicts == VERDICTS.index("yes")).sum(), (verdicts > 0).sum()
        text = (
            f"{self.matched:,} of {counted(len(self.run.genes), 'gene')} are in the other study, "
            f"which has {counted(len(self.other.samples), 'sample')}. "
            f"{held:,} of {counted(tested, 'tested module')} hold there."
        )
        if not (weights := edges["matched"] * (edges["tested"] > 0)).any():
            return f"{text} No edge could be tested."
        sign, share, chance = (
            np.average(np.nan_to_num(edges[name]), weights=weights)
            for name in ("same_sign", "replicated", "chance")
        )
        return (
            f"{text} Of the {counted(edges['matched'].sum(), 'edge')} between matched genes, "
            f"{sign:.0%} keep their sign and {share:.0%} hold at q ≤ {SIGNIFICANT}, as "
            f"{chance:.1%} of random pairs would."
        )

    def table(self, name: str, titles: list[str]) -> Table:
        for caution in self.cautions:
            logger.warning(caution)
        logger.info(self.summary())
        if name == "modules":
            texts = {"module": self.modules.names, "title": titles}
            return Table(
                tuple(self.module_rows), texts | {"holds": list(VERDICTS)}, [self.module_rows]
            )
        if name == "summary":
            return condition_table(self.run, tuple(self.summary_rows), [self.summary_rows])
        rows, genes = self._edge_rows(), self.run.genes
        return condition_table(
            self.run, tuple(rows), [rows], gene_a=genes, gene_b=genes, holds=VERDICTS
        )


def _verdicts(q: np.ndarray) -> np.ndarray:
    """Positions in VERDICTS."""
    return np.where(np.isnan(q), 0, 1 + (q <= SIGNIFICANT))
