"""The plots that draw genes and modules: what each shows, and its title."""

import numpy as np
from matplotlib.figure import Figure

from fbia_dask.errors import InputError
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.docstrings import shares_passages
from fbia_dask.results.evidence.pairs import named_pairs
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.modules.listing import module_titles
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.naming.gene_names import GeneNames, Names
from fbia_dask.results.pictures import drawing
from fbia_dask.results.pictures.edge_figure import edge_figure
from fbia_dask.results.pictures.heat import heat_map, lacks_edges
from fbia_dask.results.pictures.map_figure import map_figure
from fbia_dask.results.pictures.module_colours import module_colourings
from fbia_dask.results.pictures.module_map import module_shape
from fbia_dask.results.pictures.network_figure import heat_figure, module_figure, network_figure
from fbia_dask.results.tables.degrees import Degrees
from fbia_dask.results.tables.selection import Selection


def _part(shown: int, total: int, noun: str) -> str:
    return f"{total:,} {noun}" if shown == total else f"{shown:,} of {total:,} {noun}"


@shares_passages
class NetworkPlots:
    """Each draws one condition, by default the first. Genes keep their places in all."""

    def __init__(self, run: FinishedRun, names: GeneNames, finder: ModuleFinder) -> None:
        self._run, self._names, self._finder = run, names, finder

    def network(
        self,
        condition: str | None = None,
        *,
        colour: str | None = None,
        alpha2: float | None = None,
    ) -> Figure:
        """Draw one condition's network, or its core if it is large.

        Parameters
        ----------
        {condition}
        {colour}
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.network("tumour", colour="sign")
        """
        k, colour, degrees = self._index(condition), self._colour(colour), self._degrees(alpha2)
        drawn = drawing.draw(degrees)
        edges = _part((drawn.edges["condition"] == k).sum(), degrees.degree[k].sum() // 2, "edges")
        return network_figure(degrees, drawn, k, colour, f"In {self._name(k)}: {edges}", [])

    def neighbourhood(
        self,
        genes: Names,
        condition: str | None = None,
        *,
        colour: str | None = None,
        alpha2: float | None = None,
    ) -> Figure:
        """Draw one gene or several, with their strongest partners in any condition.

        Parameters
        ----------
        genes
            Identifiers, labels, or a file of either.
        {condition}
        {colour}
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.neighbourhood("TP53", "tumour")
        """
        k, colour, degrees = self._index(condition), self._colour(colour), self._degrees(alpha2)
        touching = Selection(self._run, alpha2, None, genes, names=self._names)
        given = touching.genes = self._best_connected(touching.genes or [], degrees)
        drawn = drawing.draw_among(degrees.selection, drawing.with_partners(touching))
        who = (
            ", ".join(self._names.shown[g] for g in given)
            if len(given) < 4
            else f"{len(given)} genes"
        )
        title = f"{who} and {len(drawn.genes) - len(given)} partners, in {self._name(k)}"
        return network_figure(degrees, drawn, k, colour, title, given)

    def genes(
        self,
        genes: Names,
        condition: str | None = None,
        *,
        colour: str | None = None,
        alpha2: float | None = None,
    ) -> Figure:
        """Draw the edges among a list of genes.

        Parameters
        ----------
        genes
            Identifiers, labels, or a file of either. Of a long list, the best connected are drawn.
        {condition}
        {colour}
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.genes(["TP53", "MDM2", "MYC"], "tumour")
        """
        k, colour, degrees = self._index(condition), self._colour(colour), self._degrees(alpha2)
        given = self._names.resolve(genes)
        drawn = drawing.draw_among(
            degrees.selection, np.array(self._best_connected(given, degrees))
        )
        edges = (drawn.edges["condition"] == k).sum()
        title = f"{edges:,} edges among {_part(len(drawn.genes), len(given), 'genes')}"
        return network_figure(degrees, drawn, k, colour, f"{title}, in {self._name(k)}", [])

    def module(
        self,
        name: str | int,
        condition: str | None = None,
        *,
        colour: str | None = None,
        gene_sets: GeneSetSource | None = None,
        **options: object,
    ) -> Figure:
        """Draw one module's edges, with its activity and coherence.

        Where few of its genes have an edge, it is drawn as a heat map.

        Parameters
        ----------
        name
            The module, such as `"M3"` or 3.
        {condition}
        {colour}
        {gene_sets}
        **options
            `alpha2` and the options of `Result.modules`.

        {figure}

        Examples
        --------
        >>> result.plot.module("M1", "tumour")
        """
        k, colour, modules = self._index(condition), self._colour(colour), self._modules(options)
        if (name := "M" + str(name).upper().removeprefix("M")) not in modules.names:
            raise InputError(f"There is no module {name}. They are M1 to {modules.names[-1]}.")
        number = modules.names.index(name)
        enrichment = None if gene_sets is None else self._finder.enrichment(gene_sets, options)
        name = f"{name}: {module_titles(modules, enrichment)[number]}\nIn {self._name(k)}"
        if lacks_edges(modules)[number, k]:
            heat = heat_map(modules, number, k)
            genes_shown = _part(len(heat.genes), len(modules.rows[number]), "genes")
            title = f"{name}: {genes_shown}, with {modules.edges[number, k]:,} edges among all"
            return heat_figure(modules, number, heat, title)
        genes, shape = modules.members[number], module_shape(modules, number)
        drawn = drawing.draw_among(modules.selection, genes[: len(shape)], shape)
        title = f"{name}: {_part(len(shape), len(genes), 'genes')}"
        return module_figure(modules, number, drawn, k, colour, title)

    def modules(
        self,
        condition: str | None = None,
        *,
        gene_sets: GeneSetSource | None = None,
        colour: str | None = None,
        **options: object,
    ) -> Figure:
        """Draw the map of all modules, and the edges between them.

        Parameters
        ----------
        {condition}
        {gene_sets}
        colour
            What a module's colour shows: `"peak"` (the condition where it is most active),
            `"activity"` or `"coherence"`.
        **options
            `alpha2` and the options of `Result.modules`.

        {figure}

        Examples
        --------
        >>> result.plot.modules(gene_sets="pathways.gmt", colour="coherence")
        """
        k = self._index(condition)
        enrichment = None if gene_sets is None else self._finder.enrichment(gene_sets, options)
        colourings = module_colourings(modules := self._modules(options))
        colour = colour or next(iter(colourings))
        refuse_unknown([colour], colourings, "colouring for these modules:")
        return map_figure(modules, enrichment, colourings[colour], k)

    def edge(
        self, a: Names, b: Names, *, conditions: Names | None = None, alpha2: float | None = None
    ) -> Figure:
        """Draw a pair's estimates, and its samples before and after adjusting for other genes.

        Parameters
        ----------
        {pair}
        {conditions}
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.edge("TP53", "MDM2")
        """
        selection = Selection(self._run, alpha2, conditions, names=self._names)
        return edge_figure(selection, named_pairs(selection, a, b))

    def _modules(self, options: dict[str, object]) -> Modules:
        if not len(modules := self._finder.modules(options)):
            raise InputError("This result has no module to draw. Try a lower --min-size.")
        return modules

    def _degrees(self, alpha2: float | None) -> Degrees:
        return Degrees(Selection(self._run, alpha2, names=self._names).remember())

    def _best_connected(self, genes: list[int], degrees: Degrees) -> list[int]:
        total = degrees.degree.sum(axis=0)
        return sorted(genes, key=lambda gene: -total[gene])[: drawing.MOST_GENES]

    def _colour(self, colour: str | None) -> str:
        known = drawing.colourings_of(self._run)
        refuse_unknown([colour or known[0]], known, "colouring for this design:")
        return colour or known[0]

    def _name(self, k: int) -> str:
        return f"condition {self._run.conditions[k].name}"

    def _index(self, condition: str | None) -> int:
        if condition is None:
            return 0
        chosen = Selection(self._run, conditions=condition).conditions
        if len(chosen) > 1:
            example = self._run.conditions[chosen[0]].name
            raise InputError(f"This plot shows one condition. Name one, such as {example!r}.")
        return chosen[0]
