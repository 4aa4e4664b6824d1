"""Rows that tools write among the genes, and that must stay out of library sizes."""

import re

_SUMMARY = re.compile(
    # HTSeq, which added the underscores in version 0.5.4. R puts an X before them.
    r"X?__[a-z]\w+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"
    r"|X?_(ambiguous(_readpair_position)?|empty|lowaqual|notaligned)"  # DEXSeq
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"  # STAR
    r"|Assigned|Unassigned_\w+"  # featureCounts
    r"|UNMAPPED|UNGROUPED|UNINTEGRATED|\*"  # HUMAnN, samtools idxstats
    r"|(Incubation|Amplification|Extension|Detection) [Cc]ontrol( \d+)?"  # Olink
    r"|(Inc|Amp|Ext|Det) Ctrl( \d+)?"
    r"|Total|TOTAL|total|Grand Total|Sum"
)
_DECOY = re.compile(
    r"REV__|CON__|DECOY_|contam_|rev_(sp\||tr\||contam_|[A-Z]\w*\d)|((sp|tr)\|)?Cont_[A-Z]\d"
)
"""MaxQuant, OpenMS, FragPipe, and the contaminant libraries used with DIA-NN."""


def is_summary(name: str) -> bool:
    return _SUMMARY.fullmatch(name) is not None


def is_decoy(name: str) -> bool:
    """Whether a name is that of a reversed sequence or a contaminant, as in proteomics."""
    return _DECOY.match(name) is not None
