"""The terms of a formula's right side, in Wilkinson and Rogers' (1973) notation.

R and formulaic expand the same notation, but drop what has no meaning in it, such as the square in
log(x)**2, and expand without limit. Here both are refused.
"""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import NoReturn

import pandas as pd

from lifebayes.data.cells import plain
from lifebayes.data.expression import NAME, QUOTED, Expression
from lifebayes.data.frames import get_column
from lifebayes.errors import DataError

MAX_TERMS = 2000
# Products tried in one expansion. Many can coincide, so this is well above MAX_TERMS.
_MAX_PRODUCTS = 100 * MAX_TERMS
_MAX_DEPTH = 50
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_START = re.compile(rf"\s*(?:(?P<factor>{NAME}|`[^`]*`|(?=\{{))|{_NUMBER.pattern}|%in%|\*\*|\S)")
_BRACKET = re.compile(rf"{QUOTED}|[(\[{{}}\])]")

Term = tuple[str | float, ...]
"""The names of the factors whose product it is. A number scales it, as in formulaic's 2:x."""
_Terms = dict[frozenset[str | float], Term]


def names_in(term: Iterable[str | float]) -> list[str]:
    return [factor for factor in term if isinstance(factor, str)]


@dataclass(frozen=True)
class _Token:
    text: str
    start: int
    end: int
    is_factor: bool


def arithmetic_error(text: str) -> DataError:
    python = {"^": "**", ":": "*"}
    meant = re.sub(rf"{QUOTED}|\[.*?\]|[:^]", lambda each: python.get(each[0], each[0]), text)
    return DataError(
        f"Outside I(), operators add, remove, cross and nest terms, so {text} is not computed."
        f" For its value write I({meant}). Arithmetic always goes inside, as in I(x**2) or"
        " I(1 / x)."
    )


def _end_of_factor(code: str, end: int) -> int:
    """Where a factor ends, past its calls, subscripts and attributes."""
    while more := re.compile(rf"\s*[(\[{{]|\.{NAME}").match(code, end):
        end = more.end()
        if more[0].startswith("."):
            continue
        depth = 1
        for mark in _BRACKET.finditer(code, end):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if depth == 0:
                end = mark.end()
                break
        else:
            raise DataError(f"A bracket is never closed in {code!r}.")
    return end


def _tokens(code: str) -> list[_Token]:
    tokens, end = [], 0
    while match := _START.match(code, end):
        start, is_factor = match.end() - len(match[0].lstrip()), match["factor"] is not None
        end = _end_of_factor(code, match.end()) if is_factor else match.end()
        tokens.append(_Token(code[start:end], start, end, is_factor))
    return tokens


def _summands(tokens: list[_Token]) -> list[tuple[bool, list[_Token]]]:
    """The parts between + and -, each with whether it is added."""
    parts: list[tuple[bool, list[_Token]]] = [(True, [])]
    depth = 0
    for token in tokens:
        added, part = parts[-1]
        depth += (token.text == "(") - (token.text == ")")
        if depth < 0 or depth > _MAX_DEPTH:
            raise DataError("The formula's parentheses do not pair up, or are nested too deeply.")
        if depth or token.text not in ("+", "-"):
            part.append(token)
        elif not part:
            parts[-1] = (added == (token.text == "+"), part)
        elif part[-1].is_factor or part[-1].text in ").," or _NUMBER.fullmatch(part[-1].text):
            parts.append((token.text == "+", []))
        else:
            part.append(token)
    if depth or not parts[-1][1]:
        raise DataError("The formula is incomplete: a term or a closing parenthesis is missing.")
    return parts


@dataclass
class Terms:
    """The expansion of a right side."""

    code: str
    intercept: bool = True
    terms: list[Term] = field(default_factory=list)
    factors: dict[str, Expression] = field(default_factory=dict)
    doubts: list[tuple[str, list[str], list[str]]] = field(default_factory=list)
    """Typed text with two sets of factors. It was meant as arithmetic if the first are all
    measurements and the second all numbers: x / z or x * x, unlike batch / x."""
    offsets: list[str] = field(default_factory=list)
    """The factors whose coefficients are 1."""


class _Parser:
    def __init__(self, code: str, frame: pd.DataFrame, functions: dict[str, object]) -> None:
        self.result, self._frame, self._functions = Terms(code), frame, functions
        self._summand = code
        self._ahead: list[_Token] = []

    def _text(self, first: _Token, last: _Token) -> str:
        return self.result.code[first.start : last.end]

    def _refuse(self) -> NoReturn:
        raise arithmetic_error(self._summand)

    def _too_many(self) -> NoReturn:
        raise DataError(
            f"{plain(self._summand)} takes the formula past the limit of {MAX_TERMS:,} terms. Join"
            " covariates with +, or keep to pairs with (a + b + c)**2."
        )

    def _collect(self, terms: Iterable[Term]) -> _Terms:
        found: _Terms = {}
        for tried, term in enumerate(terms):
            found.setdefault(frozenset(term), term)
            if len(found) > MAX_TERMS or tried > _MAX_PRODUCTS:
                self._too_many()
        return found

    def _product(self, left: _Terms, right: _Terms) -> _Terms:
        pairs = (one + other for one in left.values() for other in right.values())
        return self._collect(tuple(dict.fromkeys(each)) for each in pairs)

    def sum(self, tokens: list[_Token], outermost: bool) -> _Terms:
        terms: _Terms = {}
        previous: _Token | None = None
        for added, part in _summands(tokens):
            constant = len(part) == 1 and _NUMBER.fullmatch(part[0].text)
            if outermost:
                self._summand = self._text(part[0], part[-1])
            if outermost and constant and part[0].text in ("0", "1"):
                self.result.intercept = added == (part[0].text == "1")
                previous = previous or part[0]
                continue
            self._ahead = [] if constant else part[::-1]
            new = {} if constant else self._crossing()
            if self._ahead:
                self._refuse_stray(self._ahead[-1])
            if constant or not (added or new.keys() & terms.keys()):
                if outermost:
                    self._summand = self._text(previous or tokens[0], part[-1])
                self._refuse()
            if added:
                terms |= {key: term for key, term in new.items() if key not in terms}
            else:
                terms = {key: term for key, term in terms.items() if key not in new}
            if len(terms) > MAX_TERMS:
                self._too_many()
            previous = part[0]
        return terms

    def _refuse_stray(self, token: _Token) -> NoReturn:
        if token.text == ".":
            raise DataError("In the formula, '.' is not supported. Name the covariates.")
        if token.text in ("~", ",", "'", '"', "`", "$") or token.is_factor:
            raise DataError(
                f"Cannot read {self._summand!r} in the formula. Join terms with +, put"
                " `back-quotes` round a name with spaces, and put a computation inside I()."
            )
        self._refuse()

    def _take(self, *operators: str) -> str | None:
        if self._ahead and self._ahead[-1].text in operators:
            return self._ahead.pop().text
        return None

    def _doubt_repeats(self, left: _Terms, right: _Terms) -> None:
        """A factor times itself is the factor, so x * x would lose its square."""
        if len(left) == 1 or len(right) == 1:
            shared = set(chain(*left)) & set(chain(*right))
            self.result.doubts += [(self._summand, [name], []) for name in names_in(shared)]

    def _crossing(self) -> _Terms:
        left = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            right = self._interaction()
            if operator == "%in%":
                left, right = right, left
            self._doubt_repeats(left, right)
            crossed = chain(left.values(), right.values())
            if operator != "*":
                parents = tuple(dict.fromkeys(chain(*left.values())))
                if operator == "/":
                    self.result.doubts.append(
                        (self._summand, names_in(parents), names_in(chain(*right)))
                    )
                crossed, left = chain(left.values()), {frozenset(parents): parents}
            left = self._collect(chain(crossed, self._product(left, right).values()))
        return left

    def _interaction(self) -> _Terms:
        left = self._power()
        while self._take(":"):
            right = self._power()
            self._doubt_repeats(left, right)
            left = self._product(left, right)
        if not all(map(names_in, left)):
            self._refuse()
        return left

    def _power(self) -> _Terms:
        base = self._operand()
        if not self._take("**", "^"):
            return base
        order = self._ahead.pop().text if self._ahead else ""
        if not (order.isascii() and order.isdigit()) or int(order) == 0 or len(base) < 2:
            self._refuse()
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            terms = self._product(terms, base)
        if int(order) > 1 and len(terms) == len(base):
            self._refuse()
        return terms

    def _operand(self) -> _Terms:
        if not self._ahead:
            raise DataError(f"The formula is incomplete after {self._summand!r}.")
        token = self._ahead.pop()
        if token.text == "(":
            inside, depth = [], 1
            while depth := depth + (self._ahead[-1].text == "(") - (self._ahead[-1].text == ")"):
                inside.append(self._ahead.pop())
            rest = self._ahead[:-1]
            terms = self.sum(inside, outermost=False)
            self._ahead = rest
            return terms
        name: str | float
        if _NUMBER.fullmatch(token.text):
            name = float(token.text)
        elif token.is_factor:
            name = self._factor(token.text)
        else:
            self._refuse_stray(token)
        return {frozenset([name]): (name,)}

    def _factor(self, text: str) -> str:
        code = text[1:-1] if text.startswith("{") and text.endswith("}") else text
        expression = Expression.parse(code, self._frame, self._functions)
        if isinstance(expression.tree, ast.Name) and not expression.is_column:
            get_column(self._frame, expression.tree.id)  # a function's name is no column
        bare = expression.is_column and not text.startswith("Q(")
        name = str(expression.columns[0]) if bare else expression.text
        first = self.result.factors.setdefault(name, expression)
        if first.columns != expression.columns or name in ("Intercept", "1"):
            raise DataError(f"The column {name!r} has the name of another term. Rename it.")
        return name


def _is_offset(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "offset"


def _offsets(terms: Terms) -> list[str]:
    """Inside another term, offset() would lose its meaning and gain a coefficient."""
    found = []
    for name, factor in terms.factors.items():
        if calls := list(filter(_is_offset, ast.walk(factor.tree))):
            if calls != [factor.tree] or [term for term in terms.terms if name in term] != [
                (name,)
            ]:
                raise DataError(
                    f"An offset is a term of its own, and {terms.code!r} puts one inside another."
                    " Do the arithmetic within it, as in x + offset(2 * log(v))."
                )
            found.append(name)
    return found


def parse_terms(code: str, frame: pd.DataFrame, functions: dict[str, object]) -> Terms:
    """The terms in formulaic's order: by degree, and then as typed."""
    parser = _Parser(code, frame, functions)
    tokens = _tokens(code)
    if re.fullmatch(r"\(\s*1\s*\+[^()]*\)", code):
        tokens = tokens[1:-1]
    if any(token.text == "|" for token in tokens):
        raise DataError(
            "Random effects and conditioning with | are not supported. For 'or', write"
            " I((a) | (b))."
        )
    terms, result = parser.sum(tokens, outermost=True).values(), parser.result
    unscaled = {term: names_in(term) for term in terms}
    if len({frozenset(names) for names in unscaled.values()}) < len(terms):
        raise DataError(f"{code!r} has one term twice, at different scales. Remove one.")
    result.terms = sorted(terms, key=lambda term: len(unscaled[term]))
    used = set(chain(*terms))
    result.doubts = [each for each in result.doubts if used.issuperset(each[1] + each[2])]
    result.factors = {name: each for name, each in result.factors.items() if name in used}
    result.offsets = _offsets(result)
    return result
