import numba
import numpy as np
import pytest

from fbia_dask.method.kernels import blocks, lanes
from fbia_dask.method.kernels.compiled import kernel
from fbia_dask.method.kernels.lanes import LANES, load, store
from fbia_dask.method.kernels.products import (
    ROW_GROUP,
    WIDTH,
    aligned_zeros,
    multiply_wide,
    pack_panels,
)


@kernel
def _log_and_exp(x, logs, exps):
    for at in range(0, len(x), LANES):
        store(logs, at, lanes.log(load(x, at)))
        store(exps, at, lanes.exp(load(logs, at)))


@kernel
def _multiply(rows, count, panels, panel, out):
    multiply_wide(rows, 0, count, panels, panel, out)


def test_log_and_exp_match_numpy():
    x = np.geomspace(1e-36, 1e36, 64 * LANES).astype(np.float32)
    logs, exps = np.empty_like(x), np.empty_like(x)
    _log_and_exp(x, logs, exps)
    np.testing.assert_allclose(logs, np.log(x.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(exps, np.exp(logs.astype(float)), rtol=4e-7)


@pytest.mark.parametrize(("n", "dtype"), [(5, np.float32), (37, np.float32), (37, np.float64)])
def test_product_matches_numpy_and_pads_with_zeros(n, dtype):
    rng = np.random.default_rng(n)
    rows = rng.normal(size=(2 * ROW_GROUP, n)).astype(dtype)
    genes = rng.normal(size=(2 * WIDTH - 3, n))
    out = aligned_zeros((len(rows), WIDTH), dtype)
    _multiply(rows, len(rows) - 1, pack_panels(genes, dtype=dtype), WIDTH // LANES, out)
    np.testing.assert_allclose(out[:, :-3], rows @ genes[WIDTH:].T, atol=1e-5)
    assert not out[:, -3:].any()


@pytest.mark.parametrize("width", [(6, 1), (3, 1), (6, 2), (6, 4)])
def test_every_cpus_blocking_gives_the_same_bits(width, monkeypatch):
    rng = np.random.default_rng(0)
    rows, panels = rng.random((ROW_GROUP, 37), np.float32), pack_panels(rng.random((WIDTH, 37)))
    expected, found = aligned_zeros((2, ROW_GROUP, WIDTH))
    _multiply(rows, ROW_GROUP, panels, 0, expected)
    monkeypatch.setattr(blocks, "_accumulators", lambda *_: width)
    multiply = blocks.multiply_block
    numba.njit(lambda a, b, out: multiply(a, 0, b, 0, 0, 37, out, 0))(rows, panels, found)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("lacking", [(), ("avx512vnni",), ("avx512",), ("avx",)])
def test_products_of_bytes_are_exact_with_and_without_the_cpus_instructions(lacking, monkeypatch):
    rng = np.random.default_rng(1)
    rows = rng.integers(-64, 64, (ROW_GROUP, 36), np.int8)
    genes = rng.integers(0, 256, (WIDTH, 36), np.uint8)
    panels = pack_panels(genes.view(np.uint32), dtype=np.uint32)
    has = blocks._has
    monkeypatch.setattr(
        blocks, "_has", lambda context, name: has(context, name) and not name.startswith(lacking)
    )
    multiply, found = blocks.multiply_block, aligned_zeros((ROW_GROUP, WIDTH), np.uint32)
    numba.njit(lambda a, b, out: multiply(a, 0, b, 0, 0, 9, out, 0))(
        rows.view(np.uint32), panels, found
    )
    np.testing.assert_array_equal(found, rows.astype(int) @ genes.T % 2**16 << 16)
