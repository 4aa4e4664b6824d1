"""The report says "not tested" where a gene was not, and why a gene was left out."""

from fbia_dask import fit
from tests.results.report.test_report import browser, comparisons, view  # noqa: F401
from workflows.benchmarks.accuracy import own_genes


def test_untested_genes_and_pairs_are_told_from_those_without_edges(view):  # noqa: F811
    data, _ = own_genes.own_counts(0, common=100, own=40, n=150)
    data = {name: counts.assign(never=0) for name, counts in data.items()}
    page = view(fit(data, labels={"never": "NVR1"}, transform="log-cpm", **own_genes.PRESET))

    def search(name):
        page.fill("#gene", name)
        page.press("#gene", "Enter")

    search("nvr1")
    assert "left out of the run: not detected" in page.inner_text("#search-message")
    search("a0")
    assert page.inner_text("#side").count("not tested") == 2
    page.click("#partners button.link")
    assert page.inner_text("#estimates").count("not tested") == 2
    page.click("#conditions button[data-condition='1']")
    assert "This pair is not tested in condition b" in page.text_content("#network")
    search("a0")
    assert "Not tested in condition b: not detected in most samples" in page.inner_text("#side")
