"""Opening a file by what it holds, whatever it is called."""

import codecs
import io
import re

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.annotated_text import gct_table, geo_sheet, geo_table, is_gct, is_geo
from fbia_dask.inputs.formats.binary import parquet_frame
from fbia_dask.inputs.formats.cells.h5ad import zarr_matrix
from fbia_dask.inputs.formats.cells.hdf5 import hdf5_matrix
from fbia_dask.inputs.formats.cells.market import market_matrix
from fbia_dask.inputs.formats.class_file import class_sheet, is_class_file
from fbia_dask.inputs.formats.delimited import text_table
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.frames import frame_sheet, frame_table
from fbia_dask.inputs.formats.r.files import r_matrix, r_sheet
from fbia_dask.inputs.formats.r.objects import is_r_data
from fbia_dask.inputs.formats.raw_table import RawTable
from fbia_dask.inputs.formats.records import text_sheet
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.textfile import unpacked
from fbia_dask.inputs.formats.tools.olink import is_olink, olink_matrix
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import fold
from fbia_dask.inputs.sheet import Sheet

_PARQUET = b"PAR1"
_HDF5 = b"\x89HDF"
_HDF5_STARTS = (0, 512, 1024, 2048)  # a block of text may come first, as in h5mu
_MARKET = rb'\s*"?%%MatrixMarket'
_SOFT = rb'\s*"?\^(DATABASE|DATASET|SERIES|PLATFORM|SAMPLE) *='


def read_matrix(file: File, request: Request) -> RawTable | Matrix:
    if file.is_zarr:
        return zarr_matrix(file.name, file.path, request)
    if (signature := file.signature()) == _PARQUET:
        return frame_table(file.name, parquet_frame(file.path), request)
    beginning = file.beginning()
    if any(beginning.startswith(_HDF5, start) for start in _HDF5_STARTS):
        packed = not beginning.startswith(signature)  # archives compress even these
        content = io.BytesIO(unpacked(file.path, file.name)) if packed else file.path
        return hdf5_matrix(file.name, content, request)
    if is_r_data(beginning):
        return r_matrix(file, unpacked(file.path, file.name), request)
    _refuse_soft(file, beginning)
    if re.match(_MARKET + rb"[^\r]*\r?\n", beginning):
        return market_matrix(file, None, request)
    data = file.text_for(request, of_matrix=True)
    if re.match(_MARKET, data):
        return market_matrix(file, data, request)
    decimal, notices = request.heed("decimal"), request.notices
    if is_geo(data):
        return geo_table(file.name, data, decimal, notices)
    if is_gct(data):
        return gct_table(file.name, data, decimal, notices)
    if is_olink(data):
        return olink_matrix(file.name, data, request)
    return text_table(file.name, data, request.expected, decimal, notices, request.label_headings)


def read_sheet(file: File, request: Request) -> Sheet:
    if file.signature() == _PARQUET:
        return frame_sheet(parquet_frame(file.path))
    if is_r_data(beginning := file.beginning()):
        return r_sheet(file, unpacked(file.path, file.name), request)
    _refuse_soft(file, beginning)
    data, reading = file.text_for(request), request.reading
    if is_geo(data):
        return geo_sheet(file.name, data)
    if is_class_file(data):
        return class_sheet(file.name, data)
    headings = [reading.condition or "condition", reading.group or "sample", "sample", "sample_id"]
    return text_sheet(file.name, data, set(map(fold, headings)), request.notices)


def _refuse_soft(file: File, beginning: bytes) -> None:
    if re.match(_SOFT, beginning.removeprefix(codecs.BOM_UTF8)):
        raise InputError(
            f"{file.name} is in GEO's SOFT format, which is not read. Download the series matrix "
            "(GSE..._series_matrix.txt.gz) from the page of its series, and give that."
        )
