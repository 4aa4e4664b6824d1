"""The class file (.cls) that goes with a GCT: a label for each sample, in the matrix's order."""

import re

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import lines_of
from fbia_dask.inputs.names import fold, numbered
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.notices import some

_GAP = r'[\s,;"]'


def is_class_file(data: bytes) -> bool:
    start = rf"{_GAP}*(\d+{_GAP}+\d+{_GAP}+1{_GAP}+#|#numeric{_GAP}+#)"
    return re.match(start.encode(), data) is not None


def class_sheet(source: str, data: bytes) -> Sheet:
    lines = [words for _, _, line in lines_of(data) if (words := re.findall(r'[^\s,;"]+', line))]
    if lines[0] == ["#numeric"]:
        return _profiles(source, lines[1:])
    n_samples, n_classes = map(int, lines[0][:2])
    classes = " ".join(lines[1] if len(lines) > 1 else ()).removeprefix("#").split()
    labels = [word for line in lines[2:] for word in line]
    used = list(dict.fromkeys(labels))
    if (len(labels), len(classes)) != (n_samples, n_classes) or len(used) > n_classes:
        raise InputError(
            f"{source} declares {n_samples:,} samples in {n_classes:,} classes, but names "
            f"{len(classes):,} classes and has {len(labels):,} labels of {len(used):,} kinds. "
            "Correct it; a class's name cannot hold a space."
        )
    class_of = _meanings(source, used, classes)
    return Sheet({"class": tuple(class_of[label] for label in labels)}, by_position=True)


def _meanings(source: str, used: list[str], classes: list[str]) -> dict[str, str]:
    """Map the labels that a class file uses to its classes, or refuse if that is ambiguous.

    GenePattern takes label 0 for the first class, whereas GSEA takes the label that comes first.
    """
    for spell in (str, fold):
        named = {spell(name): name for name in classes}
        if all(spell(label) in named for label in used):
            return {label: named[spell(label)] for label in used}
    if all(map(str.isdigit, used)):
        if used in (numbered(len(used)), numbered(len(classes) + 1)[1:]):
            return dict(zip(used, classes, strict=False))
    elif len(used) == len(classes) and not set(map(fold, used)) & set(map(fold, classes)):
        return dict(zip(used, classes, strict=True))
    raise InputError(
        f"In {source}, the labels come in the order {some(used)}, so it is unclear which is which "
        f"of {some(classes)}: GSEA and GenePattern differ. Write the classes' names as the labels."
    )


def _profiles(source: str, lines: list[list[str]]) -> Sheet:
    columns: dict[str, tuple[str, ...]] = {}
    for words in lines:
        if words[0].startswith("#"):
            name = " ".join(words).removeprefix("#").strip()
            columns[name] = ()
        else:
            columns[name] += tuple(words)
    if len(set(map(len, columns.values()))) != 1:
        raise InputError(f"The profiles of {source} differ in length. Give each sample a value.")
    return Sheet(columns, by_position=True)
