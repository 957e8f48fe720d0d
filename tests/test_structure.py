"""The package's imports run one way, counting those in functions and those for type checkers."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import lifebayes as lb

ROOT = Path(lb.__file__).parent
# Each may import from its own layer and from those before it.
LAYERS = [
    {"errors", "numerics"},
    {"families", "data", "datasets", "censoring", "priors", "plots"},
    {"inference", "losses"},
    {"problem", "analyses"},
    {"fitted"},
    {"results"},
    {"model"},
    {"api"},
    {"studies"},
    {""},
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").strip("."): (
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}


def imported(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    ours = [name.partition(".")[2] for name in names if name.split(".")[0] == "lifebayes"]
    return {name if name in SOURCES else name.rpartition(".")[0] for name in ours}


IMPORTS = {module: imported(source) for module, source in SOURCES.items()}
EDGES = [(module, other) for module, others in IMPORTS.items() for other in others]


def top(module):
    return module.split(".")[0]


def test_no_circle_of_imports():
    order = list(TopologicalSorter(IMPORTS).static_order())  # raises CycleError, naming the circle
    assert order.index("problem") < order.index("results.base") < order.index("model")


def test_no_import_runs_up_the_layers():
    height = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    assert [(a, b) for a, b in EDGES if height[top(b)] > height[top(a)]] == []


def test_plots_know_nothing_of_fits_or_results():
    assert {top(b) for a, b in EDGES if top(a) == "plots"} == {"errors", "numerics", "plots"}


def test_nothing_reads_the_insides_of_a_model_a_problem_or_a_fit():
    pattern = re.compile(r"(model|problem|fit)\._[a-z]")
    assert [module for module, source in SOURCES.items() if pattern.search(source)] == []
