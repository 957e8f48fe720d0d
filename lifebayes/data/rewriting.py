"""A formula's syntax tree, rewritten so that its operations call the hooks of an `Evaluation`.

Python cannot overload `and`, `or`, `not`, `in` or `if`, and pandas lets a blank pass for False. So
`a < b` becomes `hooks.compare(site, a, b)`, and likewise for logic, arithmetic and calls. Names,
scopes, starred arguments and the order of evaluation are left to Python.
"""

import ast
import copy
from collections.abc import Collection
from functools import reduce
from typing import Any, NamedTuple

HOOKS = "_hooks_"
_ACCESSORS = ("str", "dt", "cat")
_COMPREHENSIONS = (ast.ListComp, ast.GeneratorExp, ast.SetComp, ast.DictComp)


class Site(NamedTuple):
    """The place in the formula from which a hook is called."""

    node: Any
    repeated: bool
    """Whether it is in a lambda or a comprehension, where it may run often and on some rows."""


def owner_and_path(node: ast.Attribute) -> tuple[ast.expr, str]:
    """What an attribute belongs to, and its path: g and 'str.upper' for g.str.upper."""
    owner = node.value
    if isinstance(owner, ast.Attribute) and owner.attr in _ACCESSORS:
        return owner.value, f"{owner.attr}.{node.attr}"
    return owner, node.attr


def called_name(call: ast.Call) -> str:
    """The last part of a function's name: 'where' for np.where and for x.where."""
    return str(getattr(call.func, "attr", None) or getattr(call.func, "id", ""))


def _function(body: ast.expr, parameters: Collection[str] = ()) -> ast.Lambda:
    names = [ast.arg(name) for name in parameters]
    signature = ast.arguments([], names, None, [], [], None, [])
    return ast.Lambda(signature, body)


class Rewriter:
    """Makes a new tree, and leaves the old one for labels and messages.

    A hook's first argument is an index into `sites`. `columns` are the names of the columns.
    """

    def __init__(self, columns: Collection[str]) -> None:
        self.sites: list[Site] = []
        self._columns, self._repeated = columns, False

    def _hook(self, name: str, node: ast.AST, *arguments: ast.expr) -> ast.Call:
        self.sites.append(Site(node, self._repeated))
        hook = ast.Attribute(ast.Name(HOOKS, ast.Load()), name, ast.Load())
        return ast.Call(hook, [ast.Constant(len(self.sites) - 1), *arguments], [])

    def _later(self, node: ast.expr) -> ast.Lambda:
        """An operand that Python may never evaluate, as the second of `a or b`."""
        return _function(self.rewrite(node))

    def _within(self, node: ast.AST) -> Any:
        """The same node, with its children rewritten."""
        outside, new = self._repeated, copy.copy(node)
        self._repeated |= isinstance(node, (ast.Lambda, *_COMPREHENSIONS))
        for name, child in ast.iter_fields(node):
            several = isinstance(child, list)
            setattr(new, name, list(map(self.rewrite, child)) if several else self.rewrite(child))
        self._repeated = outside
        return new

    def _call(self, node: ast.Call) -> ast.Call:
        if isinstance(node.func, ast.Attribute):
            call = self._hook("method", node, self.rewrite(owner_and_path(node.func)[0]))
        else:
            call = self._hook("call", node, self.rewrite(node.func))
        call.args += map(self.rewrite, node.args)
        for keyword in map(self._within, node.keywords):
            if isinstance(keyword.value, ast.Set):  # levels={...} are in the order typed
                keyword.value = ast.List(keyword.value.elts, ast.Load())
            call.keywords.append(keyword)
        return call

    def _comprehension(self, node: ast.expr) -> ast.Call:
        """A function of the columns that it names, so that it can be run on fewer rows."""
        named = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        used = [name for name in self._columns if name in named]
        columns = [ast.Name(name, ast.Load()) for name in used]
        return self._hook("comprehension", node, _function(self._within(node), used), *columns)

    def rewrite(self, node: Any) -> Any:
        match node:
            case ast.Compare(left=left, ops=[_], comparators=[right]):
                return self._hook("compare", node, self.rewrite(left), self.rewrite(right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                links = zip([left, *others], ops, others, strict=False)
                pairs: list[ast.expr] = [ast.Compare(a, [op], [b]) for a, op, b in links]
                return self.rewrite(ast.BoolOp(ast.And(), pairs))
            case ast.BoolOp(values=[left, right]):
                return self._hook("and_or", node, self.rewrite(left), self._later(right))
            case ast.BoolOp(op=op, values=values):
                return self.rewrite(reduce(lambda a, b: ast.BoolOp(op, [a, b]), values))
            case ast.IfExp(test=test, body=yes, orelse=no):
                return self._hook("if_else", node, self.rewrite(test), *map(self._later, (yes, no)))
            case ast.BinOp(left=left, right=right):
                return self._hook("binary", node, self.rewrite(left), self.rewrite(right))
            case ast.UnaryOp(operand=operand):
                return self._hook("unary", node, self.rewrite(operand))
            case ast.Call():
                return self._call(node)
            case ast.Subscript(ctx=ast.Load()):
                return self._hook("subscript", node, self._within(node))
            case ast.Attribute():
                return self._hook("attribute", node, self.rewrite(owner_and_path(node)[0]))
        if isinstance(node, _COMPREHENSIONS) and not self._repeated:
            return self._comprehension(node)
        return self._within(node) if isinstance(node, ast.AST) else node
