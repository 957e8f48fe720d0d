"""Imports run one way, the engine names no model, and no logic reads the words of a message."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import lifebayes as lb

ROOT = Path(lb.__file__).parent
# Each may import from its own layer and from those before it.
LAYERS = [
    {"errors", "numerics"},
    {"families", "data", "datasets", "censoring", "priors", "plots"},
    {"inference", "losses"},
    {"models"},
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


@cache
def nodes_of(module):
    """The imports, comparisons and calls in a module."""
    kinds = ast.Import, ast.ImportFrom, ast.Compare, ast.Call
    return [node for node in ast.walk(ast.parse(SOURCES[module])) if isinstance(node, kinds)]


def imported(module):
    """Our own modules, counting imports in functions and those for type checkers."""
    names = []
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    ours = [name.partition(".")[2] for name in names if name.split(".")[0] == "lifebayes"]
    return {name if name in SOURCES else name.rpartition(".")[0] for name in ours}


def edges():
    return [(module, other) for module in SOURCES for other in imported(module)]


def top(module):
    return module.split(".")[0]


def test_no_circle_of_imports():
    imports = {module: imported(module) for module in SOURCES}
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError, naming the circle
    assert order.index("problem") < order.index("results.base") < order.index("model")


def test_no_import_runs_up_the_layers():
    height = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    assert [(a, b) for a, b in edges() if height[top(b)] > height[top(a)]] == []


def test_plots_know_nothing_of_fits_or_results():
    assert {top(b) for a, b in edges() if top(a) == "plots"} == {"errors", "numerics", "plots"}


def test_nothing_reads_the_insides_of_a_model_a_problem_or_a_fit():
    pattern = re.compile(r"(model|problem|fit)\._[a-z]")
    assert [module for module, source in SOURCES.items() if pattern.search(source)] == []


MODEL_WORDS = re.compile(
    r"(?<![a-z])(regressions?|ancillary|intercepts?|accelerated|(un)?cure[ds]?|thresholds?"
    r"|competing|failure[\s_#-]+modes?)(?![a-z])",
    re.IGNORECASE,
)
MODEL_NAMES = re.compile(r"(?<!pd\.)Series|\.slopes\b")


def models_named(source):
    """Underscores and changes of case part the words of an identifier."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", source)
    return {each[0] for each in (*MODEL_WORDS.finditer(spaced), *MODEL_NAMES.finditer(source))}


@pytest.mark.parametrize(
    ("source", "named"),
    [
        ("_with_free_threshold, THRESHOLD", {"threshold", "THRESHOLD"}),
        ("isCured(CureModel)", {"Cured", "Cure"}),
        ("# each failure\n# mode", {"failure\n# mode"}),
        ("SeriesQuantities(model.slopes)", {"Series", ".slopes"}),
        ("an accurate, secure and obscure series for the slopes at the mode", set()),
    ],
)
def test_a_models_name_is_found_in_any_spelling(source, named):
    assert models_named(source) == named


def test_the_engine_imports_no_model():
    assert [(a, b) for a, b in edges() if (top(a), top(b)) == ("inference", "models")] == []


def test_the_engine_names_no_model():
    engine = [module for module in SOURCES if top(module) == "inference"]
    found = {module: models_named(f"{module}\n{SOURCES[module]}") for module in engine}
    assert engine and {module: words for module, words in found.items() if words} == {}


# Text is known for a message by the name that holds it or the function that makes it.
MESSAGE = re.compile(
    r"(\w*_)?(advice|caption|caution|describe|label|mend|message|note|reason|remark|why"
    r"|(entry|flagged)_names)"
)
SEARCHES = {"startswith", "endswith", "find", "split", "partition", "removeprefix", "removesuffix"}
PATTERN_SEARCHES = {"search", "match", "fullmatch", "findall"}
# In these the same names hold other text: a label that a user may have typed, or numpy's error.
NOT_OUR_WORDS = {"data.cells", "data.evaluation", "data.labels", "studies.report"}


def is_message(node):
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return bool(MESSAGE.fullmatch(name))
        case ast.Call(func=ast.Name(id="str"), args=[ast.Name(id=name)]):
            return name in ("cause", "error", "refusal", "warning")
        case ast.Call(func=ast.Attribute(value=owner) as method):
            return is_message(method) or is_message(owner)
        case ast.Call(func=inner) | ast.Subscript(value=inner):
            return is_message(inner)
    return False


def is_text(node):
    return isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)


def is_prose(node):
    """A literal that has several words, or a capitalised one."""
    literal = getattr(node, "value", None)
    return isinstance(literal, str) and bool(re.search(r"[a-z] [a-z]|^[A-Z][a-z]", literal))


def reads_words(node):
    match node:
        case ast.Compare(left=left, ops=[ast.In() | ast.NotIn()], comparators=[right]):
            return is_text(left) and (is_message(right) or is_prose(left))
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq()], comparators=[right]):
            sides = left, right
            held = any(getattr(each, "attr", None) == "words" for each in sides)
            return held or (any(map(is_message, sides)) and any(map(is_text, sides)))
        case ast.Call(func=ast.Attribute(attr="partition"), args=[ast.Constant(value="\n")]):
            return False  # the first line of an error is quoted, whatever it says
        case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in SEARCHES:
            return is_message(owner)
        case ast.Call(func=ast.Attribute(attr=method), args=args) if method in PATTERN_SEARCHES:
            return any(map(is_message, args))
    return False


@pytest.mark.parametrize(
    ("code", "reads"),
    [
        ("advice.startswith('If a blank')", True),
        ("'improper' in str(error).lower()", True),
        ("'Wald' in intervals", True),
        ("error == NO_ERROR.words", True),
        ("self.full.describe()[0].split()", True),
        ("re.search('runs to', fit.reason)", True),
        ("'span' in likelihood.rows", False),
        ("reason is None or reason.improper", False),
    ],
)
def test_a_reading_of_words_is_found(code, reads):
    assert any(map(reads_words, ast.walk(ast.parse(code)))) == reads


def test_no_logic_reads_the_words_of_a_message():
    found = [
        f"{module}: {ast.unparse(node)}"
        for module in sorted(SOURCES.keys() - NOT_OUR_WORDS)
        for node in filter(reads_words, nodes_of(module))
    ]
    assert found == []
