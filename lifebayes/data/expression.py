"""Reading Python code whose names are a frame's columns, however those are spelt."""

import ast
import builtins
import keyword
import re
import symtable
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lifebayes.data.frames import layout_hint
from lifebayes.errors import DataError, unknown

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
QUOTED = rf"{_STRING}|`[^`]*`"
# Dots as in R, and any character past ASCII, since \w leaves out accents typed apart.
NAME = r"(?:[A-Za-z_]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*"
_TOKEN = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<q>{_STRING})\s*\)|(?i:[rfbu]{{0,2}})(?:{_STRING})|`(?P<quoted>[^`]*)`"
    rf"|(?<![\w.])(?P<name>{NAME})"
)
_ALIAS = re.compile(r"_column(\d+)_")
# & and | are parsed as `and` and `or`, which bind after comparisons. This name marks their places.
_MARK = "_bitwise_"
_INFIX = ("and", "or", "not", "in", "is", "if", "else", "for")
_FROM_R = {
    "factor": "C(name) for a factor",
    "as.factor": "C(name) for a factor",
    "relevel": "C(name, Treatment('level')) to choose the baseline",
    "ifelse": "np.where(test, yes, no)",
    "is.na": "name.isna()",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "cut": "pd.cut(x, [edges])",
    "c": "a list as [a, b]",
    "ln": "log(x)",
    "as.numeric": "name.astype(float)",
    "TRUE": "True",
    "FALSE": "False",
}


def _find(name: str, frame: pd.DataFrame) -> list[Any]:
    """The column so named, if any. Spellings that look alike count, when only one matches."""
    if name in frame.columns:
        return [name]
    if name.isascii() and not name.isdigit():
        return []
    wanted = unicodedata.normalize("NFKC", name)
    found = [each for each in frame.columns if unicodedata.normalize("NFKC", str(each)) == wanted]
    return found if len(found) == 1 else []


def _refuse_name(name: str, called: bool, frame: pd.DataFrame, known: Mapping[str, Any]) -> None:
    if name in _FROM_R and (called or name.isupper()):
        raise DataError(f"In the formula, write {_FROM_R[name]}, not {name}.")
    if called and "." not in name:
        raise DataError(unknown("function", name, known) + " numpy's are there as np.name.")
    column = name.rpartition(".")[0] if called else name
    raise DataError(unknown("column", column, frame.columns) + layout_hint(frame))


def _with_aliases(
    code: str, frame: pd.DataFrame, functions: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The code with a plain alias for each column, and the columns by their typed spellings."""
    spellings: dict[str, Any] = {}
    bound = re.findall(r"\w+", " ".join(re.findall(r"\b(?:lambda|for)\b(.*?)(?::|\bin\b)", code)))
    bound += re.findall(r"(\w+)\s*:=", code)

    def alias(spelling: str, column: Any) -> str:
        spellings[spelling] = column
        return f"_column{list(spellings).index(spelling)}_"

    def rename(match: re.Match[str]) -> str:
        before, after, name = code[: match.start()], code[match.end() :], match["name"]
        if match["q"] or match["quoted"] is not None:
            name = ast.literal_eval(match["q"]) if match["q"] else match["quoted"]
            if not (found := _find(name, frame)):
                _refuse_name(name, False, frame, functions)
            return " " + alias(f"Q({name!r})" if match["q"] else match[0], found[0])
        if name is None or re.match(r"\s*=(?!=)", after):
            return match[0]
        if name in _INFIX and re.match(r"\s*[\w`'\"(\[~]", after) and (before or name == "not"):
            return name
        if name == "lambda" and re.match(r"\s+\w[\w\s,]*:", after):
            return name
        parts, called = name.split("."), bool(re.match(r"\s*\(", after))
        in_module = (
            len(parts) > 1 and parts[0] in functions and hasattr(functions[parts[0]], parts[1])
        )
        for length in range(len(parts) - called, int(in_module), -1):
            if found := _find(head := ".".join(parts[:length]), frame):
                return alias(head, found[0]) + name[len(head) :]
        is_known = parts[0] in (*functions, *bound, "Surv") or hasattr(builtins, parts[0])
        if name == "is.na" or not (is_known or keyword.iskeyword(name)):
            _refuse_name(name, called, frame, functions)
        return name

    return _TOKEN.sub(rename, code).strip(), spellings


class _Unmark(ast.NodeTransformer):
    """Turns `a and _bitwise_ and b` back into `a & b`, now that it is grouped."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        left, *others = map(self.visit, node.values)
        rest = iter(others)
        for right in rest:
            if getattr(right, "id", "") == _MARK:
                bitwise = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
                left = ast.BinOp(left, bitwise, next(rest))
            else:
                left = ast.BoolOp(node.op, [left, right])
        joined: ast.expr = left
        return joined


def _parse(source: str, spellings: dict[str, Any]) -> ast.expr:
    tree = ast.parse(f"({source})", mode="eval").body
    aliases = {spelling: f"_column{place}_" for place, spelling in enumerate(spellings)}
    for node in ast.walk(tree):
        # Two kinds of name have no alias yet: the first x of `lambda x=2: x`, and that of f'{x}'.
        if isinstance(node, ast.arg):
            node.arg = aliases.get(node.arg, node.arg)
        elif isinstance(node, ast.FormattedValue):
            for name in ast.walk(node):
                if isinstance(name, ast.Name):
                    name.id = aliases.get(name.id, name.id)
    return tree


def _free_names(scope: symtable.SymbolTable) -> Iterator[str]:
    """The names that no lambda or comprehension binds."""
    yield from (each.get_name() for each in scope.get_symbols() if each.is_global())
    for inner in scope.get_children():
        yield from _free_names(inner)


@dataclass(frozen=True)
class Expression:
    typed: ast.expr
    """The tree as Python reads it, in which & and | bind before comparisons."""
    tree: ast.expr
    """The tree as R and DataFrame.query read it, in which they bind after."""
    spellings: dict[str, Any]
    """The columns, by how they were typed. An alias in the trees is a position here."""

    @classmethod
    def parse(cls, code: str, frame: pd.DataFrame, functions: Mapping[str, Any]) -> "Expression":
        words = {"&": f" and {_MARK} and ", "|": f" or {_MARK} or "}
        try:
            source, spellings = _with_aliases(code, frame, functions)
            typed = _parse(source, spellings)
            worded = re.sub(rf"{_STRING}|[&|]", lambda each: words.get(each[0], each[0]), source)
            tree = typed if worded == source else _Unmark().visit(_parse(worded, spellings))
            compile(ast.Expression(typed), "<formula>", "eval")
        except (SyntaxError, RecursionError, MemoryError) as cause:
            raise DataError(
                f"Cannot read {code[:200]!r} in the formula. It is Python: write ~(d) for !d, & for"
                " &&, g.isin([...]) for %in%, and `back-quotes` round a name with spaces."
            ) from cause
        return cls(typed, tree, spellings)

    @cached_property
    def aliases(self) -> dict[str, Any]:
        """The columns that it reads, by their names in the trees."""
        free = set(_free_names(symtable.symtable(ast.unparse(self.typed), "<formula>", "eval")))
        every = {f"_column{place}_": name for place, name in enumerate(self.spellings.values())}
        return {alias: name for alias, name in every.items() if alias in free}

    @cached_property
    def columns(self) -> list[Any]:
        return list(dict.fromkeys(self.aliases.values()))

    @property
    def has_two_readings(self) -> bool:
        """Whether Python puts & or | within a comparison or an ^, and may mean it.

        Nobody means a == 1 | b == 1 as a chain of comparisons.
        """
        return self.tree is not self.typed and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for node in ast.walk(self.typed)
            if len(getattr(node, "ops", ())) == 1 or isinstance(getattr(node, "op", 0), ast.BitXor)
            for side in ast.iter_child_nodes(node)
        )

    @property
    def is_column(self) -> bool:
        return self.column_of(self.tree) is not None

    @cached_property
    def text(self) -> str:
        return self.typed_text(self.typed)

    def column_of(self, node: ast.AST) -> Any:
        """The column for which a node stands, or None."""
        alias = _ALIAS.fullmatch(node.id) if isinstance(node, ast.Name) else None
        return None if alias is None else list(self.spellings.values())[int(alias[1])]

    def typed_text(self, node: ast.expr) -> str:
        spellings = list(self.spellings)
        return _ALIAS.sub(lambda alias: spellings[int(alias[1])], ast.unparse(node))
