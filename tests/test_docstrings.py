"""Every public callable explains its parameters and its columns, with an example that runs."""

import doctest
import inspect
import re
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest

import fbia_dask
from fbia_dask.results.pictures.plots import Plots
from fbia_dask.simulation.study import Simulation

CLASSES = (fbia_dask.Result, fbia_dask.Study, Plots, Simulation)
EXPORTED = [getattr(fbia_dask, name) for name in fbia_dask.__all__]
MEMBERS = {
    f"{owner.__name__}.{name}": member
    for owner in CLASSES
    for name, member in inspect.getmembers(owner)
    if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
}
FUNCTIONS = {each.__name__: each for each in EXPORTED if inspect.isfunction(each)}
FUNCTIONS |= {name: member for name, member in MEMBERS.items() if inspect.isfunction(member)}
WITH_EXAMPLES = FUNCTIONS | {owner.__name__: owner for owner in CLASSES}


def section(documented, title):
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def run_examples(documented, names):
    """Returns the value of each example that is an expression."""
    examples = doctest.DocTestParser().get_examples(section(documented, "Examples"))
    assert examples
    values = []
    for example in examples:
        if re.match(r"\w+ = ", example.source):
            exec(example.source, names)
        else:
            values.append(eval(example.source, names))
    return values


def test_every_public_member_has_a_whole_docstring():
    for name, member in (MEMBERS | WITH_EXAMPLES).items():
        assert member.__doc__, name
        assert not re.search(r"^ *\{\w+\}$", member.__doc__, re.MULTILINE), name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_parameters_and_the_result_are_explained(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    own = re.findall(r"^\**(\w.*)\n    \S", section(function, "Parameters"), re.MULTILINE)
    options = re.findall(r"^    `(\w+): .*\n        \S", section(function, "Notes"), re.MULTILINE)
    explained = [each for line in own for each in line.split(", ")] + options
    assert explained == [each for each in signature.parameters if each != "self"]
    assert bool(section(function, "Returns")) == (signature.return_annotation is not None)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with the files that the examples name, and the result of the example of `fit`."""
    simulation = fbia_dask.simulate("modules", p=60, n=60, conditions=2)
    genes = ["TP53", "MDM2", "MYC", *simulation.genes[3:]]
    sheet, rng = simulation.samples[["sample"]].copy(), np.random.default_rng(0)
    sheet["tissue"] = np.repeat(["normal", "tumour"], 60)
    for trait, (least, most) in {"age": (30, 80), "grade": (1, 4), "days": (1, 900)}.items():
        sheet[trait] = rng.integers(least, most, len(sheet))
    sheet["died"] = rng.integers(0, 2, len(sheet))
    matrix = pd.DataFrame(
        np.vstack(simulation.data).T, pd.Index(genes, name="gene"), sheet["sample"]
    )
    folder = tmp_path_factory.mktemp("examples")
    sheet.to_csv(folder / "samples.tsv", sep="\t", index=False)
    matrix.to_csv(folder / "expression.tsv", sep="\t")
    (matrix + rng.normal(size=matrix.shape)).to_csv(folder / "cohort2.tsv", sep="\t")
    sets = ["\t".join([f"set{at}", "", *genes[at : at + 10]]) for at in range(0, 60, 10)]
    (folder / "pathways.gmt").write_text("\n".join(sets))
    names = {"fbia_dask": fbia_dask}
    with chdir(folder):
        run_examples(fbia_dask.fit, names)
    return folder, names


@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if name != "fit"])
def test_the_examples_run_and_their_columns_are_explained(name, fitted, monkeypatch):
    folder, names = fitted
    monkeypatch.chdir(folder)
    returns = section(WITH_EXAMPLES[name], "Returns")
    values = run_examples(WITH_EXAMPLES[name], dict(names))
    if returns.startswith("pandas.DataFrame"):
        if "The table of `edges`" in returns:
            returns += section(fbia_dask.Result.edges, "Returns")
        columns = {column for table in values for column in table.columns}
        assert columns
        assert columns <= set(re.findall(r"`(\w+)`", returns))
