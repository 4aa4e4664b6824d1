"""Filling the templates. Jinja escapes every name; the script sets names only as text."""

import base64
import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from fbia_dask.errors import InputError
from fbia_dask.options.findings import Relating, Replicating
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.results.destination import check_destination, whole_file
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.modules.finder import ModuleFinder
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.report.methods import methods_paragraph, module_methods, references
from fbia_dask.results.tables.kind import network_kind

_SCRIPTS = (
    "elements.js",
    "study.js",
    "network.js",
    "charts.js",
    "map.js",
    "evidence.js",
    "panels.js",
    "module_panels.js",
    "saving.js",
    "main.js",
)


def _asset(name: str) -> str:
    return (files("fbia_dask.results.report") / "assets" / name).read_text(encoding="utf-8")


def _setting(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value)) or "none"
    if value is None:
        return "not set"
    return f"{value:g}" if isinstance(value, float) else str(value)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "setting": _setting}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _policy_hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _check_path(path: Path, store: Path) -> None:
    check_destination(path, store)
    if path.suffix.lower() not in (".html", ".htm") and (path.is_file() or not path.exists()):
        raise InputError(f"The report is a web page, so end its name in .html, unlike {path}.")


def write_report(
    finder: ModuleFinder,
    path: Path,
    gene_sets: GeneSetSource | None,
    options: Mapping[str, Any],
    compare: Iterable[tuple[str, str]] = (),
) -> Path:
    """`options` are the finder's, and those of `Relating` and `Replicating`."""
    from fbia_dask.results.report.content import report_data
    from fbia_dask.results.report.difference_content import difference_data
    from fbia_dask.results.report.finding_content import finding_data

    asked = Relating.pick(options), Replicating.pick(options)
    options = {n: v for n, v in options.items() if n not in Relating.names() + Replicating.names()}
    run = finder.select(options).run
    _check_path(path, run.path)
    enrichment = None if gene_sets is None else finder.enrichment(gene_sets, options)
    findings = finding_data(finder, enrichment, options, *asked)
    differences = difference_data(finder, gene_sets, options, compare)
    data = report_data(finder.modules(options), enrichment)
    methods = methods_paragraph(run, data["level"])
    if data["map"]:
        methods += " " + module_methods(
            Clustering.pick(options), None if gene_sets is None else Enriching.pick(options)
        )
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    page = (
        _templates()
        .get_template("report.html")
        .render(
            run=run,
            title=run.path.resolve().name.removesuffix(".zarr"),
            data=data,
            total=sum(condition["edges"] for condition in data["conditions"]),
            differences=differences,
            findings=findings,
            methods=methods,
            references=references(run, modules=bool(data["map"])),
            style=_asset("report.css"),
            script=script,
            script_hash=_policy_hash(script),
        )
    )
    with whole_file(path, run.path) as stream:
        stream.write(page.encode(errors="replace"))
    return path


def notebook_summary(run: FinishedRun) -> str:
    return _templates().get_template("summary.html").render(run=run, kind=network_kind(run))
