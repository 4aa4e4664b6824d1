"""What a run says of its hidden factors."""

from collections.abc import Sequence

from fbia_dask.method.preparation.hidden_factors import Removal
from fbia_dask.notices import Notice, some


def describe_removals(
    labels: Sequence[str], removals: Sequence[Removal], genes: Sequence[str]
) -> str:
    """A clause on what was removed and kept in each condition."""
    clauses = []
    if any(few := [0 if removal.trimmed else removal.shrunk for removal in removals]):
        clauses.append(f"removed {_counted(labels, few)}")
    if trimmed := [label for label, r in zip(labels, removals, strict=True) if r.trimmed]:
        clauses.append(f"trimmed a long tail of hidden factors{_where(trimmed, labels)}")
    if kept := sorted({genes[gene] for removal in removals for gene in removal.regulators}):
        role = "a gene that drives" if len(kept) == 1 else "genes that drive"
        clauses.append(f"kept the edges of {some(kept)}, {role} many others")
    return "; ".join(clauses) or "found no hidden factor"


def remaining_notices(labels: Sequence[str], removals: Sequence[Removal]) -> list[Notice]:
    if not any(remaining := [removal.remaining for removal in removals]):
        return []
    text = (
        f"The data still hold {_counted(labels, remaining)}. Such factors, like batch or cell "
        "type, act on many genes and make false edges. Name their causes with --covariates, or "
        "use --preset robust without --hidden-factors."
    )
    return [Notice("warning", text)]


def _where(chosen: Sequence[str], labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return ""
    if len(chosen) == len(labels):
        return " in every condition"
    return f" in condition{'s' * (len(chosen) > 1)} {some(chosen)}"


def _counted(labels: Sequence[str], counts: Sequence[int]) -> str:
    least, most = min(filter(None, counts)), max(counts)
    number = str(most) if least == most else f"{least} to {most}"
    where = _where([label for label, count in zip(labels, counts, strict=True) if count], labels)
    return f"{number} hidden factor{'s' * (most > 1)}{where}"
