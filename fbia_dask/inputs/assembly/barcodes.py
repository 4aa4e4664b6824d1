"""TCGA barcodes, which name a patient, then a sample, a vial and an aliquot."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import counted
from fbia_dask.notices import some

_BARCODE = re.compile(r"(TCGA-\w\w-\w{4}|TARGET-\d\d-\w{6})(?:-(\d\d)[A-Z]?(-.+)?)?")


def _parsed(name: str) -> re.Match[str] | None:
    return _BARCODE.fullmatch(re.sub(r"[._]", "-", name.upper()))


def by_barcode(names: Sequence[str], cells: Sequence[str]) -> dict[int, str]:
    """Pair each sample's position with the barcode of the sheet that it matches.

    Two barcodes match if one starts with the other. A name with several matches stays unpaired.
    """
    of_patient = defaultdict(list)
    for cell in cells:
        if theirs := _parsed(cell):
            of_patient[theirs[1]].append((theirs[0], cell))
    pairs = {}
    for at, ours in enumerate(map(_parsed, names) if of_patient else ()):
        if ours:
            fits = [c for b, c in of_patient[ours[1]] if ours[0][: len(b)] == b[: len(ours[0])]]
            if len(fits) == 1:
                pairs[at] = fits[0]
    return pairs


def one_for_each_row(
    names: Sequence[str], pairs: dict[int, str], request: Request
) -> dict[int, str]:
    """Keep one sample for each row of the sheet, and warn of the others.

    A patient's row describes one sample, and not also the normal tissue or a second vial.
    """
    parsed = {at: found for at in pairs if (found := _parsed(names[at]))}
    if len(parsed) < len(pairs) or all(found[0] == pairs[at] for at, found in parsed.items()):
        return pairs
    kind = {at: found[2] or "" for at, found in parsed.items()}
    counts = Counter(kind.values())
    kept: dict[str, int] = {}
    for at in sorted(pairs, key=lambda at: (-counts[kind[at]], kind[at], names[at])):
        kept.setdefault(pairs[at], at)
    if surplus := sorted(names[at] for at in pairs.keys() - kept.values()):
        request.warn(
            f"Several barcodes fit one row of the sheet, so one of the commonest sample type was "
            f"kept, and {counted(len(surplus), 'sample')} left out: {some(surplus, 3)}. To use "
            "others, give a sheet with a row for each whole barcode."
        )
    kinds = Counter(kind[at] for at in kept.values())
    if len(kinds) > 1 and not any((p := _parsed(cell)) and p[2] for cell in kept):
        request.warn(
            "The sheet has a row for each patient, but the barcodes are of several sample types "
            f"({', '.join(f'{n:,} of {code}' for code, n in kinds.most_common())}); 01 to 09 are "
            "tumours and 10 to 19 normal tissue. Check that the conditions keep them apart."
        )
    return {at: cell for cell, at in kept.items()}
