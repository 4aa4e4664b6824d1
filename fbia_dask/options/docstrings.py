"""The passages that many public docstrings share. A line such as `{alpha2}` stands for one."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_PASSAGES = {
    "alpha2": """
        alpha2
            The false discovery rate at which edges are called, by default the run's.""",
    "conditions": """
        conditions
            The names of the conditions or groups to keep, by default all.""",
    "genes": """
        genes
            Keep the edges that touch these genes: identifiers, labels, a file of either, or
            `"transcription-factors"`.""",
    "top": """
        top
            Keep only this many edges in each condition, the strongest.""",
    "gene_sets": """
        gene_sets
            Name each module after one of these gene sets, and not after its hubs. They are given
            as for `Result.enrichment`.""",
    "client": """
        client
            A Dask client to run on, which is left open. By default a cluster is started.""",
    "values": """
        values
            What an edge's entry holds: `"score"`, `"partial_correlation"`, `"probability"`,
            `"weight"` (the absolute score) or `"sign"`.""",
    "pair": """
        a, b
            The two genes, by identifier or label. A label stands for all of its probes.""",
    "condition": """
        condition
            The condition to draw, by default the first.""",
    "colour": """
        colour
            What an edge's colour shows: its `"change"` over time, its `"sharing"` among conditions,
            or its `"sign"`. The default is the first that suits the design.""",
    "figure": """
        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it to a file.""",
}
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def _passage(placeholder: re.Match[str]) -> str:
    indent, name = placeholder.groups()
    return textwrap.indent(textwrap.dedent(_PASSAGES[name]).strip(), indent)


def shares_passages(owner: Class) -> Class:
    """Fill in the placeholders in the docstrings of a class's own methods."""
    for member in vars(owner).values():
        if inspect.isfunction(member) and member.__doc__:
            member.__doc__ = _PLACEHOLDER.sub(_passage, member.__doc__)
    return owner
