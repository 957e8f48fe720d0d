"""The terms of a formula's right side, in Wilkinson and Rogers' (1973) notation.

R and formulaic expand the same notation, but drop what has no meaning in it, such as the square in
log(x)**2, and expand without limit. Here both are refused. What has a meaning, but may have been
typed as arithmetic, such as x / z between two measurements, is read as R reads it with a warning.
"""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from lifebayes.data.cells import plain
from lifebayes.data.expression import NAME, QUOTED, Expression
from lifebayes.data.frames import get_column
from lifebayes.errors import DataError, warn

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
_INTERCEPT = frozenset[str | float]([1.0])


def names_in(term: Iterable[str | float]) -> list[str]:
    return [factor for factor in term if isinstance(factor, str)]


@dataclass(frozen=True)
class _Token:
    text: str
    start: int
    end: int
    is_factor: bool


class Doubt(NamedTuple):
    """Typed text that may have been meant as arithmetic: x * x or x / z, unlike batch / x.

    It may if the `measured` factors are all measurements, and the `numeric` ones all numbers.
    """

    text: str
    measured: list[str]
    numeric: list[str]
    meaning: str | None
    """What it does as notation, or None if nobody would type it for that."""


def _inside_i(text: str) -> str:
    python = {"^": "**", ":": "*"}
    meant = re.sub(rf"{QUOTED}|\[.*?\]|[:^]", lambda each: python.get(each[0], each[0]), text)
    return f"I({meant})"


def arithmetic_error(text: str) -> DataError:
    return DataError(
        f"Outside I(), operators add, remove, cross and nest terms, so {text} is not computed."
        f" For its value write {_inside_i(text)}. Arithmetic always goes inside, as in I(x**2) or"
        " I(1 / x)."
    )


def warn_of_notation(text: str, meaning: str) -> None:
    warn(
        f"As in R, {text} {meaning}, and is not computed. For its value write {_inside_i(text)}."
        " If the terms are as you meant, list them with + and : alone."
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
        text = {"[": "(", "]": ")"}.get(code[start:end], code[start:end])  # as formulaic allows
        tokens.append(_Token(text, start, end, is_factor))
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
    doubts: list[Doubt] = field(default_factory=list)
    named: set[Any] = field(default_factory=set)
    """Every column that the text names, even in a term that it removes."""
    offsets: list[str] = field(default_factory=list)
    """The factors whose coefficients are 1."""


class _Parser:
    def __init__(self, code: str, frame: pd.DataFrame, functions: dict[str, object]) -> None:
        self.result, self._frame, self._functions = Terms(code), frame, functions
        self._summand = code
        self._ahead: list[_Token] = []
        self.bracketed_removal: str | None = None
        """The summand in whose brackets the intercept was last removed, if it was not put back."""
        self.idle_removals: list[str] = []
        """Text such as x - z, in which a number is removed that was not there."""
        self._removing = False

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
        """The intercept is the term 1, with which a formula begins. Adding 0 removes it."""
        terms: _Terms = {_INTERCEPT: (1.0,)} if outermost else {}
        previous: _Token | None = None
        for added, part in _summands(tokens):
            if outermost:
                self._summand = self._text(part[0], part[-1])
            with_previous = self._text(previous or tokens[0], part[-1])
            new: _Terms = {_INTERCEPT: (1.0,)}
            if len(part) == 1 and part[0].text in ("0", "1"):
                added = added == (part[0].text == "1")
                self.bracketed_removal = None if added or outermost else self._summand
            elif len(part) == 1 and _NUMBER.fullmatch(part[0].text):
                raise arithmetic_error(with_previous if outermost else self._summand)
            else:
                outside, self._removing = self._removing, self._removing or not added
                new, self._removing = self._summand_terms(part), outside
                if not (added or new.keys() & terms.keys()) and self._are_numbers(new):
                    self.idle_removals.append(with_previous if outermost else self._summand)
            if added:
                terms |= {key: term for key, term in new.items() if key not in terms}
            else:
                terms = {key: term for key, term in terms.items() if key not in new}
            if len(terms) > MAX_TERMS + 1:
                self._too_many()
            previous = part[0]
        return terms

    def _summand_terms(self, part: list[_Token]) -> _Terms:
        self._ahead = part[::-1]
        terms = self._crossing()
        if self._ahead:
            self._refuse_stray(self._ahead[-1])
        return terms

    def _are_numbers(self, terms: _Terms) -> bool:
        """Whether these could be subtracted. They are removed, so they are never evaluated."""
        return all(
            name in self.result.factors
            and not name.startswith("C(")
            and all(
                get_column(self._frame, column).dtype.kind in "iufmM"
                for column in self.result.factors[name].columns
            )
            for name in names_in(chain(*terms))
        ) and not any(len(names_in(term)) > 1 for term in terms)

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

    def _doubt(self, measured: _Terms, meaning: str | None, numeric: Iterable[Term] = ()) -> None:
        names = names_in(chain(*measured)), names_in(chain(*numeric))
        self.result.doubts.append(Doubt(self._summand, *names, meaning))

    def _doubt_repeats(self, left: _Terms, right: _Terms) -> None:
        """A factor times itself is the factor, so x * x would lose its square."""
        for one, other in ((left, right), (right, left)):
            if len(one) == 1 and other and all(term.union(*one) in other for term in other):
                self._doubt(one, None if len(other) == 1 else "has no square")
                return

    def _need_names(self, *operands: _Terms) -> None:
        """A number alone can only scale a term, as in 2:x."""
        if any(each and not names_in(chain(*each)) for each in operands):
            self._refuse()

    def _crossing(self) -> _Terms:
        left = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            right = self._interaction()
            self._need_names(left, right)
            if operator == "%in%":
                left, right = right, left
            self._doubt_repeats(left, right)
            crossed = chain(left.values(), right.values())
            if operator != "*":
                if operator == "/":
                    self._doubt(left, "nests one term in another", right.values())
                parents = tuple(dict.fromkeys(chain(*left.values())))
                crossed, left = chain(left.values()), {frozenset(parents): parents}
            left = self._collect(chain(crossed, self._product(left, right).values()))
        return left

    def _interaction(self) -> _Terms:
        left = self._power()
        while self._take(":"):
            right = self._power()
            self._doubt_repeats(left, right)
            left = self._product(left, right)
        if not all(names_in(term) or term == _INTERCEPT for term in left):
            self._refuse()
        return left

    def _order(self) -> int:
        """The whole number after **."""
        bracketed = self._take("(")
        order = self._ahead.pop().text if self._ahead else ""
        if not re.fullmatch(r"0*[1-9][0-9]*", order) or (bracketed and not self._take(")")):
            self._refuse()
        return int(order)

    def _power(self) -> _Terms:
        base = self._operand()
        if not self._take("**", "^"):
            return base
        self._need_names(base)
        order = self._order()
        terms = base
        for _ in range(min(order, len(base)) - 1):
            terms = self._product(terms, base)
        if order > 1 and len(terms) == len(base):
            self._doubt(base, None if len(base) == 1 else "crosses terms that are crossed already")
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
            name = self._removed_factor(token.text) if self._removing else self._factor(token.text)
        else:
            self._refuse_stray(token)
        return {frozenset([name]): (name,)}

    def _removed_factor(self, text: str) -> str:
        """What is removed is never evaluated, so it need not be readable. It may be mistyped."""
        if text == "Intercept":
            raise DataError("To remove the intercept, write - 1.")
        try:
            return self._factor(text)
        except DataError as cause:
            warn(f"The formula has no term with {text}, so none is removed. {cause}")
            return text

    def _factor(self, text: str) -> str:
        code = text[1:-1] if text.startswith("{") and text.endswith("}") else text
        expression = Expression.parse(code, self._frame, self._functions)
        if isinstance(expression.tree, ast.Name) and not expression.is_column:
            get_column(self._frame, expression.tree.id)  # a function's name is no column
        bare = expression.is_column and not text.startswith("Q(")
        name = str(expression.columns[0]) if bare else expression.text
        self.result.named.update(expression.spellings.values())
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
    if any(token.text == "|" for token in tokens):
        raise DataError(
            "Random effects and conditioning with | are not supported. For 'or', write"
            " I((a) | (b))."
        )
    found, result = parser.sum(tokens, outermost=True), parser.result
    result.intercept, terms = _INTERCEPT in found, [x for x in found.values() if names_in(x)]
    if result.intercept and (text := parser.bracketed_removal):
        raise DataError(
            f"R removes the intercept for {text}, but formulaic and patsy keep it. To remove it,"
            f" put - 1 outside the brackets. For a number write {_inside_i(text)}. "
            "To keep it, leave the removal out."
        )
    for text in parser.idle_removals:
        if not terms:
            raise arithmetic_error(text)
        warn_of_notation(text, "removes a term that is not there")
    unscaled = {term: names_in(term) for term in terms}
    if len({frozenset(names) for names in unscaled.values()}) < len(terms):
        if any(1.0 in term for term in terms):  # x * (1 + z)
            raise arithmetic_error(code)
        raise DataError(f"{code!r} has one term twice, at different scales. Remove one.")
    result.terms = sorted(terms, key=lambda term: len(unscaled[term]))
    used = set(chain(*terms))
    result.doubts = [
        each for each in result.doubts if used.issuperset(each.measured + each.numeric)
    ]
    result.factors = {name: each for name, each in result.factors.items() if name in used}
    result.offsets = _offsets(result)
    return result
