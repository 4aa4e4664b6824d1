"""A store from somebody else: incomplete, or altered with all its checksums made to match."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from fbia_dask import StoreError, open_result
from fbia_dask.pipeline.driver.status import describe_status
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.lease import lease
from fbia_dask.store.sealed import Sealed, json_array, json_value, read_bundle
from tests.pipeline.helpers import assert_same, fit, frames
from tests.store.test_format import STORES

OPTIONS = {"test": "posterior", "tile_size": 16}


@pytest.fixture(scope="module")
def expected():
    return fit(frames(), **OPTIONS)


@pytest.fixture
def store(expected, tmp_path):
    return shutil.copytree(expected.path, tmp_path / "s.zarr")


def reseal(store, change):
    """Let `change` alter the root's attributes and the outcome, given a writer."""
    root = json.loads((store / "zarr.json").read_text())
    seal = Sealed(*root["attributes"]["outcome"])
    record = json_value(read_bundle(store, seal)["record"])
    with lease(store) as writer:
        change(writer, root["attributes"], record["files"])
        root["attributes"]["outcome"] = writer.write_bundle(
            seal.name, {"record": json_array(record)}
        )
    (store / "zarr.json").write_text(json.dumps(root))


def alter(store, role, name, change):
    def rewrite(writer, _, files):
        arrays = read_bundle(store, file := Sealed(*files[role][0]))
        files[role][0] = new = writer.write_bundle(
            file.name, arrays | {name: change(arrays.get(name))}
        )
        folder = (store / file.name).parent
        if (old := journal.read(folder)[0]).file == file:
            journal.append(folder, [(0, Receipt(new, old.packed, 0, old.chunks))])

    reseal(store, rewrite)


def read_everything(store):
    result = open_result(store)
    result.edges(), result.edges(alpha2=0.9), result.edge("g1", "g2"), result._run.score_histogram()


@pytest.mark.parametrize("dtype", ["O", "|O", "<U1", "|V8", ">f8", "<M8[s]", [["x", "O"]]])
def test_only_plain_types_are_read(tmp_path, dtype):
    header = json.dumps([("x", dtype, [1])]).encode()
    content = np.frombuffer((len(header).to_bytes(8, "little") + header).ljust(128, b"A"), np.uint8)
    with lease(tmp_path) as writer, pytest.raises(StoreError, match="not as fbia-dask writes it"):
        read_bundle(tmp_path, writer.write_array("x.bin", content))


ALTERATIONS = [
    ("prepared", "vectors", lambda x: x[:-1]),
    ("prepared", "vectors", lambda x: x.astype(np.float32)),
    ("prepared", "vectors", lambda x: x * np.nan),
    ("prepared", "matrix", lambda x: np.zeros((2, 2))),
    ("prepared", "name_keys", lambda x: x[:5]),
    ("factors", "members1", lambda x: x + 2**40),
    ("factors", "offsets0", lambda x: x[::-1]),
    ("factors", "offsets0", lambda x: x[:-1]),
    ("factors", "inverse_offsets2", lambda x: x * 1000),
    ("factors", "inverse0", lambda x: x[:3]),
    ("factors", "ranks0", lambda x: x - 99),
    ("factors", "neighbours0", lambda x: x + 40),
    ("factors", "precedence0", lambda x: np.tile(x, 9)),
    ("shortlists", "gene_b", lambda x: -x),
    ("shortlists", "separate", lambda x: x[:2]),
    ("candidates", "condition", lambda x: x + 3),
    ("candidates", "gene_a", lambda x: x + 40),
    ("criterion", "keys", lambda x: x[:1]),
]


@pytest.mark.parametrize(("role", "name", "change"), ALTERATIONS)
def test_no_stored_index_or_shape_reaches_a_kernel_unchecked(store, role, name, change):
    alter(store, role, name, change)
    with pytest.raises(StoreError, match=r"\.bin is not as fbia-dask writes it"):
        read_everything(store)


@pytest.mark.parametrize("alteration", [ALTERATIONS[0], ALTERATIONS[5]])
def test_a_continued_run_computes_such_a_file_again(store, expected, caplog, alteration):
    alter(store, *alteration)
    assert_same(fit(frames(), store=store, **OPTIONS), expected)
    assert "1 file(s) of the store are missing or damaged" in caplog.text


def test_a_comparison_computes_its_altered_files_again(store, caplog):
    table = open_result(store).diff("t0", "t1", alpha=0.9, dashboard="off")
    changes = {
        "stack": ("labels", lambda x: x[::-1] + 1),
        "neighbours": ("neighbours", lambda x: x[1:]),
        "scan": ("nominee_genes", lambda x: x + 2**40),
        "table": ("edges.genes", lambda x: x + 40),
    }
    with lease(store) as writer:
        for stage, (name, change) in changes.items():
            (folder,) = store.glob(f"fbia-run/diff-{stage}-*")
            old = journal.read(folder)[0]
            arrays = read_bundle(store, old.sealed)
            new = writer.write_bundle(old.sealed.name, arrays | {name: change(arrays[name])})
            journal.append(folder, [(0, Receipt(new, old.packed, 0, old.chunks))])
    assert open_result(store).diff("t0", "t1", alpha=0.9, dashboard="off").equals(table)
    assert caplog.text.count("1 file(s) of the store are missing or damaged") == 3


@pytest.mark.parametrize("moved", [lambda x: x[1:], np.ones_like])
def test_unranked_values_that_do_not_fit_their_genes_are_refused(store, moved):
    alter(store, "unranked", "moved", moved)
    sets = {"some": ["g1", "g2", "g3"]}
    with pytest.raises(StoreError, match=r"unranked-0\.bin is not as fbia-dask writes it"):
        open_result(store).diff(level="gene-sets", gene_sets=sets, dashboard="off")


def swap_blocks(writer, _, files):
    first, second = (Sealed(*file) for file in files["factors"][:2])
    files["factors"][0] = writer.write_bundle(first.name, read_bundle(writer.root, second))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda _, root, files: root.update(tile_size=32), "does not fit"),
        (lambda _, root, files: root.update(tile_size=15), "not as fbia-dask writes it"),
        (lambda _, root, files: root["conditions"].pop(), "does not fit"),
        (lambda _, root, files: files["factors"].reverse(), "does not fit"),
        (swap_blocks, "other genes"),
        (lambda _, root, files: files.update(criterion=[["../x", 9, 9]]), "outside"),
    ],
)
def test_records_that_contradict_the_files_are_refused(store, change, words):
    reseal(store, change)
    with pytest.raises(StoreError, match=words):
        read_everything(store)


def test_nothing_is_deleted_through_a_link(store, tmp_path):
    (kept := tmp_path / "home" / "thesis").mkdir(parents=True)
    shutil.rmtree(store / "fbia-run" / "runs")
    (store / "fbia-run" / "runs").symlink_to(kept.parent)
    with pytest.raises(StoreError, match="symbolic link"):
        open_result(store).diff("t0", "t1", dashboard="off")
    assert list(kept.parent.iterdir()) == [kept]


def test_without_its_chunks_a_store_gives_the_same(store, expected):
    shutil.rmtree(store / "separate")
    for file in [*store.glob("integrated/c.0.0.*"), store / "probability" / "c.0.1.1"]:
        file.unlink()
    assert "complete, but 10 chunk(s) of scores are missing" in describe_status(store)
    assert_same(result := open_result(store), expected)
    np.testing.assert_array_equal(result.scores("probability"), expected.scores("probability"))
    assert result.edges(0.9).equals(expected.edges(0.9))


def test_an_earlier_format_keeps_its_edges_and_names_the_chunk_that_it_lacks(tmp_path):
    store = shutil.copytree(STORES / "v1-posterior.zarr", tmp_path / "s.zarr")
    before = open_result(store).edges()
    (store / "probability" / "c.0.0.0").unlink()
    assert open_result(store).edges().equals(before)
    with pytest.raises(StoreError, match=r"probability/c\.0\.0\.0 is missing"):
        open_result(store).scores("probability").compute()


def test_the_extra_rows_of_discrete_nodes_pass_the_checks(tmp_path, caplog):
    matrix = pd.concat(frames(n=(60, 60)).values())
    sheet = pd.DataFrame({"time": np.repeat(["1", "2"], 60)}, matrix.index)
    sheet["kind"] = np.array(["a", "b", "c"])[np.digitize(matrix["g1"], [-0.4, 0.4])]
    given = {"samples": sheet, "condition": "time", "nodes": "kind", "keep": "edges"}
    for _ in range(2):
        result = fit(matrix, store=tmp_path / "s.zarr", **given)
    assert result.scores().sel(gene_a="g1", gene_b="kind").min() > 3
    assert "damaged" not in caplog.text
