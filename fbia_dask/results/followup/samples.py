"""The tables of a run's samples, and of the columns that its hidden factors follow."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.cleaning.sample_checks import SampleChecks
from fbia_dask.inputs.cleaning.sample_notices import sample_notices
from fbia_dask.method.samples.factors import components_across
from fbia_dask.method.samples.probe import Probe, marker_genes, probed_genes
from fbia_dask.notices import announce, logger
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.findings import Describing
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.followup.stored_samples import RUN_AGAIN, StoredSamples
from fbia_dask.results.tables.expression import lost_measurements, read_conditions
from fbia_dask.results.tables.table import Table, condition_table

FLAGS = ("", "dominant", "noisy", "mislabelled", "replicate")


class SampleFindings:
    """The run's checks again, from its store. Samples go by condition, and then by name."""

    def __init__(self, stored: StoredSamples) -> None:
        self.run = run = stored.run
        if any(map(lost_measurements, stored.conditions)):
            raise InputError(f"This store of format 1 keeps only adjusted expression. {RUN_AGAIN}")
        orders = [stored.as_read(k) for k in range(len(run.conditions))]
        probes = [kept.probe for kept in stored.kept if kept.probe] or _probes(stored, orders)
        samples = [[stored.names[row] for row in order] for order in orders]
        sheets, of_cells = list(map(stored.sheet.take, orders)), "umi" in run.summary["transform"]
        self.checks = SampleChecks(run.condition_names, samples, probes, sheets, of_cells)
        self.names = [name for own in samples for name in own]
        self.condition_of = stored.condition_of
        self.centred = len(probes) > 1 and all(
            np.allclose(probe.levels[0], 0, atol=1e-6) for probe in probes
        )
        """Whether the store lacks the differences between conditions."""

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """(samples, 2) of all conditions together, and their shares of the variance."""
        return components_across(self.checks.probes)

    @cached_property
    def _replicate_of(self) -> np.ndarray:
        """(samples,) another of the same set, or -1."""
        other, starts = np.full(len(self.names), -1), np.cumsum([0, *map(len, self.checks.probes)])
        for start, sets in zip(starts, self.checks.replicates, strict=False):
            for rows in sets:
                other[start + rows] = start + np.roll(rows, -1)
        return other

    @cached_property
    def flags(self) -> np.ndarray:
        """(samples,) positions in FLAGS."""
        each, checks = range(len(self.run.conditions)), self.checks
        faults = [
            np.concatenate(list(map(checks.dominant, each))),
            np.concatenate(list(map(checks.noisy, each))),
            np.concatenate(checks.resembled) >= 0,
            self._replicate_of >= 0,
        ]
        return np.select(faults, list(range(1, len(FLAGS))))

    def table(self, name: str) -> Table:
        refuse_unknown([name], ["samples", "factors"], "table")
        announce(notices := sample_notices(self.checks))
        if not notices:
            logger.info("No sample and no column of the sheet stands out.")
        if self.centred:
            logger.warning("The genes are centred in each condition, so no mislabelling can show.")
        return self._samples() if name == "samples" else self._factors()

    def _samples(self) -> Table:
        checks, points = self.checks, self.components[0]
        rows = {
            "sample": np.arange(len(self.names)),
            "condition": self.condition_of,
            "flag": self.flags,
            "noise": np.concatenate(checks.noise).astype(np.float32),
            "variance_share": np.concatenate(checks.shares),
            "looks_like": 1 + np.concatenate(checks.resembled),
            "replicate_of": 1 + self._replicate_of,
            "pc1": points[:, 0],
            "pc2": points[:, 1],
        }
        others = {"looks_like": ["", *checks.conditions], "replicate_of": ["", *self.names]}
        return condition_table(
            self.run, tuple(rows), [rows], sample=self.names, flag=FLAGS, **others
        )

    def _factors(self) -> Table:
        links = self.checks.links
        if not links:
            logger.info("No column of a sheet varies within a condition. Give one with --samples.")
        found = [
            (link.condition, 1 + factor, self.checks.factors[link.condition][1][factor], at, *test)
            for at, link in enumerate(links)
            for factor, test in enumerate(zip(link.shares, link.p_values, strict=True))
        ]
        found.sort(key=lambda row: (row[0], row[1], -row[4]))
        types = {"condition": "i8", "factor": "i8", "variance_share": "f4", "column": "i8"}
        types |= {"explained": "f4", "p_value": "f8"}
        rows = {n: np.array([row[at] for row in found], types[n]) for at, n in enumerate(types)}
        return condition_table(self.run, tuple(rows), [rows], column=[x.column for x in links])


def _probes(stored: StoredSamples, orders: list[list[int]]) -> list[Probe]:
    """Of a run that ranked no gene, or of an earlier one that kept only the ranked values."""
    run, conditions, count = stored.run, stored.conditions, stored.conditions[0].genes
    levels = [np.tile([[0.0], [1.0]], count) if c.levels is None else c.levels for c in conditions]

    def probe(k: int, genes: np.ndarray, markers: Probe | None = None) -> Probe:
        values = conditions[k].measured[genes].T[np.subtract(orders[k], stored.spans[k].start)]
        return Probe(np.ascontiguousarray(values, np.float32), levels[k][:, genes], markers)

    genes = probed_genes(run.genes, run.tested[:, :count], len(stored.names))
    markers = marker_genes(run.genes, run.tested[:, :count], levels, list(map(len, orders)))
    return [probe(k, genes, probe(k, markers)) for k in range(len(conditions))]


def check_samples(run: FinishedRun, options: Mapping[str, object]) -> SampleFindings:
    refuse_unknown(options, Describing.names())
    return SampleFindings(StoredSamples(run, read_conditions(run), Describing.pick(options)))
