"""Where each gene of the input is tested, and why not elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fbia_dask.notices import some

ELSEWHERE = "left out for another condition"


@dataclass(frozen=True)
class Coverage:
    genes: tuple[str, ...]
    """All of the input's."""
    levels: np.ndarray
    """(conditions, genes) float32: the mean after the transform, or NaN if there is no value."""
    codes: np.ndarray
    """(conditions, genes) positions in `reasons`. Where a gene is tested, it has 0."""
    reasons: list[str] = field(default_factory=lambda: [""])

    @classmethod
    def whole(cls, genes: Sequence[str], levels: np.ndarray) -> Self:
        return cls(tuple(genes), levels.astype(np.float32), np.zeros(levels.shape, np.uint8))

    @property
    def tested(self) -> np.ndarray:
        return self.codes == 0

    @property
    def analysed(self) -> np.ndarray:
        """Mark the genes that are tested in some condition. Those are the genes of the result."""
        return self.codes.min(axis=0) == 0

    def exclude(self, genes: np.ndarray, where: np.ndarray, reason: str) -> None:
        """Record `reason` for not testing `genes` in the conditions marked by `where`.

        `where` broadcasts to (conditions, len(genes)). The first reason that is given stands.
        """
        codes = self.codes[:, genes]
        if (newly := where & (codes == 0)).any():
            if reason not in self.reasons:
                self.reasons.append(reason)
            self.codes[:, genes] = np.where(newly, self.reasons.index(reason), codes)

    def explain(self, gene: int, conditions: Sequence[str], among: Sequence[int] = ()) -> str:
        """Why a gene is untested, in the conditions `among` or in all. Empty if it is not."""
        where: dict[str, list[str]] = {}
        for k in among or range(len(conditions)):
            where.setdefault(self.reasons[self.codes[k, gene]], []).append(conditions[k])
        return "; ".join(
            reason if len(names) == len(conditions) else f"in {some(names)}, {reason}"
            for reason, names in where.items()
            if reason not in ("", ELSEWHERE)
        )
