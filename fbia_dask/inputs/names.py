"""Names of genes, samples and columns: comparing them, keeping them apart, quoting them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

MISSING = ("", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "null", "NULL", "#N/A", "<NA>")
"""What stands for a missing value. In a column of gene or sample names these are names."""

_GENE_HEADING = re.compile(
    r"(ensembl|entrez|hgnc|mgi|ncbi)?(gene|probe|probeset|transcript|feature|protein|mirna|phenotype)s?"
    r"(ids?|names?|symbols?)?|(hgnc|mgi)?symbols?|idref|[pg]id|(ensembl|entrez|target|tracking)(id)?"
)
_SAMPLE_HEADING = re.compile(
    r"(sample|cell|cellline|subject|patient|barcode|obs|model|depmap)s?(ids?|names?)?"
)
_READS_SUFFIX = re.compile(
    r"([._-]?(aligned|readspergene|accepted_hits)"
    r"|[._-](sortedbycoord|sorted|sort|markdup|dedup|rmdup|out|star|htseq|counts?))*"
    r"\.(bam|sam|cram|tab|txt|tsv|counts?)$"
)
_VERSION = re.compile(
    r"^(ENS[A-Z]*\d{11}|[NX][MRP]_\d+)\.\d+(_\d+)?(?=(_PAR_Y)?(~\d+)?$|\|)", re.IGNORECASE
)
_COPY_SUFFIX = re.compile(r"~\d+$")


def fold(name: str) -> str:
    """The name without differences of case, spacing or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def trimmed(cell: str) -> str:
    """Strip the spaces around a cell, and unify its accents: é may be one character or two."""
    cell = cell.strip().replace("\N{NO-BREAK SPACE}", " ")
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", fold(name))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(name))


def heads_genes(heading: str) -> bool:
    return _GENE_HEADING.fullmatch(letters(heading)) is not None


def heads_samples(heading: str) -> bool:
    return _SAMPLE_HEADING.fullmatch(letters(heading)) is not None


def heads_names(heading: str) -> bool:
    neutral = letters(heading) in ("", "id", "name", "index", "rownames", "unnamed0")
    return neutral or heads_genes(heading) or heads_samples(heading)


def numbered(count: int) -> list[str]:
    return [str(position) for position in range(count)]


def is_numbering(names: Sequence[str]) -> bool:
    """Whether they only count the rows, from 0 or from 1."""
    start = int(bool(names) and names[0] == "1")
    return all(name == str(at) for at, name in enumerate(names, start))


def names_genes(cells: Sequence[str]) -> bool:
    """Whether a column tells genes apart, as symbols do, and biotypes or chromosomes do not."""
    filled = [cell for cell in cells if cell not in MISSING]
    return len(set(filled)) > max(0.3 * len(filled), 1)


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def kept_apart(names: Sequence[str]) -> list[str]:
    """Make the names unique: the second A becomes A~2."""
    taken, copies = set(names), Counter[str]()
    if len(taken) == len(names):
        return list(names)
    unique = []
    for name in names:
        copies[name] += 1
        if copies[name] > 1:
            while f"{name}~{copies[name]}" in taken:
                copies[name] += 1
            name = f"{name}~{copies[name]}"
        unique.append(name)
    return unique


def original(name: str) -> str:
    """Undo `kept_apart`."""
    return _COPY_SUFFIX.sub("", name)


def without_version(name: str) -> str:
    """Drop a version suffix: ENSG00000141510.18 gives ENSG00000141510."""
    return _VERSION.sub(r"\1", name)


def without_versions(names: Sequence[str]) -> list[str]:
    """Drop the version suffixes, except from names that would then be the same."""
    bare = list(map(without_version, names))
    twice = set(repeated(bare))
    return [name if short in twice else short for name, short in zip(names, bare, strict=True)]


def unversioned(name: str) -> str:
    return without_version(fold(name))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _without_reads_path(name: str) -> str:
    """'bams/S1.sorted.bam' and 'S1/Aligned.out.bam' are both sample S1."""
    *folders, file = re.split(r"[/\\]", fold(name))
    stem, found = _READS_SUFFIX.subn("", file)
    return (stem or (folders[-1] if folders else file)) if found else fold(name)


def _as_r_and_excel_spell(name: str) -> str:
    """R turns '01-A' into 'X01.A', and Excel turns '007' into '7'."""
    plain = re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", ".", _without_reads_path(name)))
    return plain.lstrip("0") if plain.isdigit() else plain


SAMPLE_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    fold,
    _without_reads_path,
    _as_r_and_excel_spell,
)


def match(
    names: Sequence[str], known: Sequence[str], spellings: Iterable[Callable[[str], str]]
) -> dict[int, int]:
    """Map positions in `names` to positions in `known`, one to one, by ever looser spellings."""
    found: dict[int, int] = {}
    for spell in spellings:
        if len(found) == min(len(names), len(known)):
            break
        ours = _unambiguous(names, set(found), spell)
        theirs = _unambiguous(known, set(found.values()), spell)
        found |= {ours[key]: theirs[key] for key in ours.keys() & theirs.keys()}
    return found


def _unambiguous(
    names: Sequence[str], skip: set[int], spell: Callable[[str], str]
) -> dict[str, int]:
    keys = {at: spell(name) for at, name in enumerate(names) if name and at not in skip}
    counts = Counter(keys.values())
    return {key: at for at, key in keys.items() if counts[key] == 1}
