"""The types of what users pass. Only type checkers import this, since it loads large libraries."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse import sparray, spmatrix

StrPath: TypeAlias = str | os.PathLike[str]

Expression: TypeAlias = StrPath | AnnData | pd.DataFrame | np.ndarray | sparray | spmatrix
"""A file or a folder, or a matrix of samples × genes."""

Expressions: TypeAlias = Expression | Iterable[Expression] | Mapping[Any, Expression]
"""One for the whole study, or one for each condition. A key is a name or a pair (group, time)."""

LabelSource: TypeAlias = StrPath | Mapping[str, str] | pd.Series
"""A file, an annotation column, "human" or "none"; or the labels by identifier."""
