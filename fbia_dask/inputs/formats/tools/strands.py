"""Choosing among the unstranded, forward and reverse counts of STAR."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import counted
from fbia_dask.notices import some

STRANDS = ("unstranded", "forward", "reverse")
_STRANDED = 0.8
"""A stranded library has more than this share of its reads on one strand; others, about half."""


@dataclass
class Strands:
    """What each sample's reads say of its library."""

    request: Request
    seen: dict[str, str] = field(default_factory=dict)

    def choose(self, sample: str, forward: np.ndarray, reverse: np.ndarray) -> int:
        """The position in `STRANDS` of the counts to read, given the genes' stranded counts."""
        sums = np.nansum(forward), np.nansum(reverse)
        stranded = max(sums) > _STRANDED * sum(sums)
        self.seen[sample] = STRANDS[stranded * (1 + int(sums[1] > sums[0]))]
        stated = self.request.heed("strand")
        return STRANDS.index(self.seen[sample] if stated == "auto" else stated)

    def settle(self) -> bool:
        """Say what was read. False if the samples disagree, so that unstranded must serve all."""
        stated, kinds = self.request.reading.strand, Counter(self.seen.values())
        if stated == "auto" and len(kinds) > 1:
            rarest = kinds.most_common()[-1][0]
            odd = [sample for sample, strand in self.seen.items() if strand == rarest]
            self.request.warn(
                f"The libraries differ: {', '.join(f'{n:,} {kind}' for kind, n in kinds.items())} "
                f"({rarest}: {some(odd, 3)}). Read the unstranded counts, which suit all. Add the "
                "protocol to --covariates, or state --strand."
            )
            return False
        if stated == "auto":
            (strand,) = kinds
            self.request.tell(
                f"Read the {strand} counts, as the reads' strands suggest. --strand states it."
            )
        elif stated != "unstranded" and (
            odd := [sample for sample, strand in self.seen.items() if strand != stated]
        ):
            self.request.warn(
                f"--strand {stated} misses many reads of {counted(len(odd), 'sample')}, such as "
                f"{odd[0]!r}, which looks {self.seen[odd[0]]}. Check it, or leave it out."
            )
        return True
