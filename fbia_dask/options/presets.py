"""Named sets of options."""

from collections.abc import Mapping
from dataclasses import dataclass

from fbia_dask.options.declare import Options, choice, option

PRESETS: dict[str, dict[str, object]] = {
    "paper": {},
    "robust": {
        "separators": "forward",
        "test": "posterior",
        "hidden_factors": "auto",
        "genes_in": "any",
        "min_detected": "auto",
        "library_sizes": "robust",
        "outliers": "rank",
    },
}


@dataclass(frozen=True, kw_only=True)
class Preset(Options):
    """Choosing the method"""

    preset: str = option(
        "paper",
        choice(*PRESETS),
        "A set of options; any that you give wins. Use robust for real studies.",
    )

    def expand(self, given: Mapping[str, object]) -> dict[str, object]:
        # A stated share of samples is asked of every condition, unless --genes-in says otherwise.
        stated = {"genes_in": "all"} if "min_detected" in given else {}
        return PRESETS[self.preset] | stated | dict(given)
