"""The report, driven in a real browser."""

import os
import re
import shutil
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import fbia_dask
from fbia_dask.errors import InputError
from fbia_dask.results.pictures import drawing
from fbia_dask.results.report import content, difference_content, finding_content, pair_content
from tests.pipeline.helpers import fit
from tests.results.planted import GENES, planted_frames
from tests.results.scripted import AWKWARD_CONDITIONS, AWKWARD_GENES, ScriptedRun


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (executable := next(found, None)) is None:
        required = os.environ.get("FBIA_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        yield browser
        browser.close()


@pytest.fixture
def comparisons(monkeypatch):
    """A scripted run has no expression to compare. test_differences.py tests that view."""
    monkeypatch.setattr(difference_content, "difference_data", lambda *given: [])


@pytest.fixture
def view(browser, tmp_path, comparisons, monkeypatch):
    """Open a result's report; afterwards, fail on any console message or request."""
    context = browser.new_context(viewport={"width": 1300, "height": 900}, offline=True)
    page = context.new_page()
    problems, requests = [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(result, **options):
        if isinstance(result._run, ScriptedRun):  # it has edges, but no expression
            nothing = dict.fromkeys(["map", "pairs", "stability"])
            monkeypatch.setattr(content, "_from_expression", lambda *given: nothing)
            no_findings = dict.fromkeys(["samples", "traits", "replication"])
            monkeypatch.setattr(finding_content, "finding_data", lambda *given: no_findings)
        page.goto(result.report(tmp_path / "report.html", **options).as_uri())
        return page

    yield open_report
    context.close()
    assert problems == []
    assert requests == [(tmp_path / "report.html").as_uri()]


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def drawn(page):
    """{"A – B": colour class} of the edges on screen."""
    facts = [text.split("\n") for text in texts(page, "#network line")]
    return {lines[0]: lines[-1] for lines in facts}


def search(page, text):
    page.fill("#gene", text)
    page.press("#gene", "Enter")


def test_the_switch_shows_each_conditions_edges_changes_and_hubs(view, scripted):
    result, _ = scripted(times=("0", "6", "12"), groups=("case", "control"))
    page = view(result)
    labels = {"stay": "unchanged", "appear": "appears", "disappear": "disappears", "both": "both"}
    for name, table in result.changes().groupby("condition"):
        page.get_by_role("button", name=name, exact=True).click()
        expected = {f"{e.gene_a} – {e.gene_b}": labels[e.change] for e in table.itertuples()}
        assert drawn(page) == expected
        assert texts(page, "#legend small") == [str((table.change == c).sum()) for c in labels]
        assert texts(page, "#hubs .gene") == list(result.hubs(conditions=name).gene)
        exponent = result.power_law(conditions=name).exponent[0]
        assert f"exponent {exponent:.2f}" in page.text_content("#degrees-caption")
    assert page.locator("#left-out").count() == 0
    assert page.locator("#histogram .threshold").count() == 1
    assert page.locator("#overlap rect").count() == 36


def test_search_finds_a_gene_and_lists_its_partners(view, scripted):
    result, _ = scripted()
    page = view(result)
    search(page, " G3 ")
    for name in ("t1", "t2"):
        page.get_by_role("button", name=name, exact=True).click()
        edges = result.edges(genes="g3", conditions=name, top=100)
        partners = list(edges.gene_a.where(edges.gene_a != "g3", edges.gene_b))
        assert page.text_content("#side h2") == "g3"
        assert texts(page, "#partners .gene") == partners != []
        assert {f"{e.gene_a} – {e.gene_b}" for e in edges.itertuples()} <= set(drawn(page))
    page.click("#partners .gene")
    assert page.text_content("#side h2") == partners[0]
    search(page, "TP53")
    assert "No gene" in page.text_content("#search-message")
    page.click("[data-view=network]")
    assert page.text_content("#side h2") == "Hubs of t2"
    page.locator("#network circle").last.click()
    assert page.text_content("#side h2") in result.genes


def test_colourings_legend_zoom_and_saving(view, scripted):
    result, _ = scripted(prior="spatial", probability=True, two_sided=False)
    page = view(result)
    assert texts(page, "#colouring option") == ["Sharing", "Sign"]
    edges = result.edges()
    edges["in"] = edges.groupby(["gene_a", "gene_b"]).score.transform("size")
    edges = edges.query("condition == 't1'")
    assert list(drawn(page).values()).count("in every condition") == (edges["in"] == 4).sum() > 0
    page.select_option("#colouring", "sign")
    page.get_by_label("positive").uncheck()
    assert len(drawn(page)) == len(edges) - (edges.partial_correlation > 0).sum()
    assert set(drawn(page).values()) == {"negative", "no sign"}

    def width():
        page.evaluate("new Promise(requestAnimationFrame)")
        return page.locator("#network g").first.bounding_box()["width"]

    before = width()
    page.click("#zoom-in")
    assert width() == pytest.approx(1.5 * before, rel=0.05)
    with page.expect_download() as download:
        page.click("#save")
    assert len(ET.parse(download.value.path()).findall(".//{*}line")) == len(drawn(page))


def test_names_stay_text(view, awkward):
    result, _ = awkward
    script, image = AWKWARD_GENES[14:16]
    page = view(result)
    assert texts(page, "#conditions button") == list(AWKWARD_CONDITIONS)
    assert page.locator("#warnings p").is_hidden()
    page.click("#warnings summary")
    assert image in page.inner_text("#warnings p")
    for gene in (script, image, "R&D <!--", "NA", "TNF-α"):
        search(page, gene)
        assert page.text_content("#side h2") == gene
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 2


def test_a_large_result_says_what_it_leaves_out(view, scripted, monkeypatch):
    monkeypatch.setattr(content, "MOST_EDGES", 700)
    monkeypatch.setattr(drawing, "MOST_GENES", 60)
    monkeypatch.setattr(drawing, "MOST_PAIRS", 80)
    result, _ = scripted(genes=200, density=0.05)
    page = view(result)
    edges, hub = result.edges(conditions="t1"), result.hubs(conditions="t1").iloc[9]
    assert f"of the {len(result.edges()):,} edges" in page.text_content("#left-out")
    assert f"{len(drawn(page))} of {len(edges)} edges drawn" in page.text_content("#shown")
    assert 0 < len(drawn(page)) <= 80
    assert sum(map(int, texts(page, "#legend small"))) == len(edges)
    search(page, hub.gene)
    assert len(texts(page, "#partners .gene")) == hub.degree
    assert page.evaluate("rowsOfGene.every((rows) => rows.length)")
    search(page, result.hubs(conditions="t1", top=60).gene.iloc[-1])
    assert "fbia edges --gene" in page.text_content("#side")


@pytest.mark.parametrize("times", [("only",), ("t1", "t2")])
def test_a_result_without_edges_says_so(view, scripted, times):
    page = view(scripted(density=0, times=times)[0])
    assert "No pair passes a false discovery rate of 0.05" in page.inner_text("#nothing")
    search(page, "g1")
    assert f"0 edges in condition {times[0]}" in page.text_content("#side")


def test_another_level_moves_the_threshold_and_the_methods(view, scripted):
    result, _ = scripted(covariates=("sex", "age"))
    page = view(result, alpha2=0.001)
    edges = result.edges(0.001)
    assert page.text_content("#total") == str(len(edges))
    assert f"threshold {edges.score.abs().min():.2f}, FDR 0.001" in page.text_content("#histogram")
    methods = page.text_content("#methods")
    for fact in ("40 genes", "sex and age", "temporal prior", "rate of 0.001", "fbia-dask 9.9"):
        assert fact in methods


@pytest.mark.parametrize("name", ["samples.tsv", "study.zarr/report.html"])
def test_the_report_is_not_written_over_other_things(scripted, tmp_path, name):
    with pytest.raises(InputError, match=r"end its name in \.html|into a store"):
        scripted()[0].report(tmp_path / name)
    assert not (tmp_path / name).exists()


def assert_apart(page, selector):
    boxes = page.eval_on_selector_all(selector, "all => all.map(e => e.getBoundingClientRect())")
    left, right, top, bottom = (
        np.array([b[side] for b in boxes]) for side in ("left", "right", "top", "bottom")
    )
    meet = np.less.outer(left, right) & np.less.outer(top, bottom)
    assert (meet & meet.T).sum() == len(boxes) > 0


def test_from_the_map_to_a_module_a_gene_and_an_edge(view, planted, gmt):
    page = view(planted, gene_sets=gmt)
    assert sorted(texts(page, "#network .name"))[1:] == ["pathway 0", "pathway 1", "pathway 2"]
    assert_apart(page, "#network .name, #network .disc + path + path + path")
    page.select_option("#colouring", "peak")
    assert texts(page, "#legend span") == ["t2", "none stands out"]
    with page.expect_download() as download:
        page.click("#save")
    figure = ET.parse(download.value.path()).getroot()
    assert figure.findtext("{*}title").startswith("4 modules of")
    assert "".join(figure.find("{*}g[@id='legend']").itertext()).startswith("Most active int2")

    page.locator("#network .module").nth(1).click()
    assert page.text_content("#side h2") == "M2: pathway 1"
    assert texts(page, "#members .gene") == list(planted.modules().query("module == 'M2'").label)
    assert len(drawn(page)) == planted.modules("preservation").query("module == 'M2'").edges.iloc[0]
    assert_apart(page, "#network text")
    page.click("#members .gene")
    partner = page.text_content("#partners .gene")
    page.click("#partners .link")
    expected = planted.edge("SYM30", partner)
    assert texts(page, "#estimates td:nth-child(2)") == [
        f"{x:.2f}" for x in expected.partial_correlation
    ]
    assert ", ".join(texts(page, "#separator .gene")) == expected.separator[0]
    assert texts(page, "#estimates td:nth-child(4)") == list(map(str, expected.adjusted_for))
    listed, counted = len(texts(page, "#separator .gene")), expected.adjusted_for[0]
    assert (f"{listed - counted} only in part" in page.text_content("#separator")) == (
        listed > counted
    )
    points = (
        page.locator(".scatter")
        .first.locator("circle")
        .evaluate_all("all => all.map(e => [e.cx.baseVal.value, -e.cy.baseVal.value])")
    )
    assert np.corrcoef(points, rowvar=False)[0, 1] == pytest.approx(
        expected.correlation[0], abs=0.01
    )


def test_search_takes_labels_identifiers_modules_and_lists(view, planted, monkeypatch):
    monkeypatch.setattr(pair_content, "MOST_POINTS", 0)
    page = view(planted)
    for text, heading in (("sym0", "SYM0 (probe000)"), ("m3", "M3: SYM54"), ("probe030", "SYM30")):
        search(page, text)
        assert page.text_content("#side h2").startswith(heading)
    page.click("#partners .link")
    assert "fbia edge --plot" in page.text_content("#network")
    search(page, "SYM30, TP53 probe054")
    assert sorted(texts(page, "#listed-genes .gene")) == ["SYM30", "SYM54"]
    assert "1 name not in the result: TP53" in page.text_content("#side")


@pytest.mark.parametrize("prior", ["spatial", "temporal"])
def test_labels_and_gene_sets_stay_text_and_unordered_conditions_are_not_times(view, prior):
    script, image = AWKWARD_GENES[14:16]
    organs = dict(zip(["lung", "gut", "skin"], planted_frames().values(), strict=True))
    labels = {GENES[0]: image}
    page = view(fit(organs, prior=prior, labels=labels), gene_sets={script: GENES[:20]})
    assert not re.search(r"\btimes?\b", page.inner_text("body"), re.IGNORECASE)
    search(page, "M1")
    assert texts(page, "#colouring option") == ["Sharing", "Sign"]
    assert texts(page, "#gene-sets td")[0] == script
    assert image in texts(page, "#members .gene")
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0


def test_a_store_of_format_1_has_a_map_and_shows_its_stability(view, old_store):
    result = fbia_dask.open_result(old_store)
    edges = result.stability(subsamples=2, conditions=result.conditions[0], dashboard="off")
    page = view(result)
    assert page.locator("#network .module").count() == result.modules().module.nunique()
    assert "the other calls" in page.text_content("#stability")
    search(page, gene := edges.gene_a[0])
    expected = [f"{share:.0%}" for share in edges.query("gene_a == @gene").stability]
    assert sorted(texts(page, "#partners td:last-child")) == sorted(expected), gene


def test_distances_adjustment_and_the_heat_map_of_a_module_without_edges(view, planted, tmp_path):
    (tmp_path / "p.tsv").write_text("".join(f"{g}\t1\t{i}000\n" for i, g in enumerate(GENES)))
    result = fbia_dask.open_result(planted.path, positions=tmp_path / "p.tsv")
    page, edges = view(result, alpha2=1e-6), result.edges(1e-6)
    assert "100% join genes within 10 Mb" in page.text_content("#warnings")
    assert f"{(edges.adjusted_for == 0).sum()} (" in page.text_content("#adjustment")
    search(page, "SYM30")
    page.click("#partners .link")
    pair = result.edge(*texts(page, "#side h2 .gene"))
    assert page.text_content("#distance") == f"The genes lie {pair.distance[0] / 1e3:.1f} kb apart."
    assert texts(page, "#estimates td:nth-child(4)") == list(map(str, pair.adjusted_for))
    search(page, "M2")
    assert page.locator(".heat").count() == 0
    page.get_by_role("button", name="t2", exact=True).click()
    assert sorted(texts(page, ".heat text")) == sorted(texts(page, "#members .gene"))
    assert page.locator(".heat rect").count() == 30 * len(texts(page, "#members .gene"))
    with page.expect_download() as download:
        page.click("#save")
    assert "s.d." in download.value.path().read_text()
