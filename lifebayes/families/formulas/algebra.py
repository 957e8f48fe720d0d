"""Expressions in a canonical form, in which the cancellations that can be seen are carried out.

A sum is flat, so 1 - (1 - X) is X. A sum of mixed signs is put over a common denominator if terms
then cancel, so 1 - a / (a + c) is c / (a + c). A logarithm undoes the exponentials in a product.
"""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

Operand: TypeAlias = "Node | float"
Terms: TypeAlias = "dict[Node, float]"
"""A sum's coefficients by term, where the term 1 holds the constant; or a product's powers."""

_SAME = 1e-15  # coefficients this close differ only by rounding, as 2 / π × π / 2 does from 1
_MOST_TERMS = 48  # bounds the work of multiplying out; so long an expansion is no simplification
_LOG_FLOAT_RANGE = 700  # a constant exp(y) becomes a float only if it cannot overflow or underflow
_ALWAYS_POSITIVE = {"one", "exp", "ndtr", "gammainc", "gammaincc", "betainc"}
_KEEPS_SIGN = {"log1p", "log_near_one", "central", "arctan"}  # that of the first operand


class Node:
    """One operation of a `Graph`. Equal expressions are the same object.

    `weights` are a sum's coefficients, a product's whole powers or an input's position. `sign` is
    ±1 if it is known for all inputs, or else 0. `timed` says whether the value depends on time.
    """

    def __init__(
        self,
        graph: "Graph",
        op: str | np.ufunc,
        args: tuple["Node", ...],
        weights: tuple[float, ...],
    ) -> None:
        self.graph, self.op, self.args, self.weights = graph, op, args, weights
        self.order = len(graph.nodes)
        self.timed: bool = weights == (0,) if op == "input" else any(a.timed for a in args)
        self.sign: int = self._sign()

    def _sign(self) -> int:
        """A sum has the sign that all its terms share, where exp(y) - 1 has that of y."""
        if self.op == "sum":
            terms, signs = self.terms, set()
            if pair := self.exponential_less_one():
                signs.add(sign_of(terms.pop(pair[0])) * pair[1].sign)
                del terms[self.graph.one]
            signs |= {sign_of(weight) * term.sign for term, weight in terms.items()}
            return signs.pop() if len(signs) == 1 else 0
        if self.op == "product":
            return math.prod(base.sign ** abs(int(k)) for base, k in self.parts.items())
        return self.args[0].sign if self.op in _KEEPS_SIGN else int(self.op in _ALWAYS_POSITIVE)

    @property
    def parts(self) -> Terms:
        return dict(zip(self.args, self.weights, strict=True))

    @property
    def terms(self) -> Terms:
        return self.parts if self.op == "sum" else {self: 1.0}

    @property
    def factors(self) -> tuple[float, Terms]:
        """The coefficient, and each factor's power."""
        if self.op == "sum" and len(self.args) <= 1:
            return (self.weights[0], self.args[0].factors[1]) if self.args else (0.0, {})
        return 1.0, self.parts if self.op in ("product", "one") else {self: 1.0}

    @property
    def number(self) -> float | None:
        coefficient, powers = self.factors
        return None if powers else coefficient

    def exponent(self) -> "Node | None":
        """y, if this is exp(y) or a product of exponentials."""
        coefficient, powers = self.factors
        if coefficient != 1 or not powers or any(base.op != "exp" for base in powers):
            return None
        return self.graph.plain_sum((base.args[0], k) for base, k in powers.items())

    def exponential_less_one(self) -> "tuple[Node, Node] | None":
        """(exp(y), y), if this sum holds c (exp(y) - 1)."""
        terms = self.terms
        constant = terms.get(self.graph.one, 0.0)
        pairs = [
            (term, y)
            for term, weight in terms.items()
            if _opposite(weight, constant) and (y := term.exponent())
        ]
        return max(pairs, key=lambda pair: abs(pair[1].sign), default=None)

    def __add__(self, other: Operand) -> "Node":
        return self.graph.sum([(self, 1.0), (self.graph.node(other), 1.0)])

    def __sub__(self, other: Operand) -> "Node":
        return self.graph.sum([(self, 1.0), (self.graph.node(other), -1.0)])

    def __rsub__(self, other: float) -> "Node":
        return self.graph.node(other) - self

    def __neg__(self) -> "Node":
        return self * -1.0

    def __mul__(self, other: Operand) -> "Node":
        return self.graph.product([(self, 1), (self.graph.node(other), 1)])

    def __truediv__(self, other: Operand) -> "Node":
        return self.graph.product([(self, 1), (self.graph.node(other), -1)])

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph.node(other) / self

    def __pow__(self, other: Operand) -> "Node":
        power = self.graph.node(other)
        if power.number is not None and float(power.number).is_integer():
            return self.graph.product([(self, power.number)])  # the base may be negative
        return exp(power * log(self))

    __radd__, __rmul__ = __add__, __mul__


def sign_of(weight: float) -> int:
    return int(weight > 0) - int(weight < 0)


def _opposite(a: float, b: float) -> bool:
    """Whether a = -b to rounding, and neither is 0."""
    return abs(a + b) < _SAME * abs(a)


def _collect(pairs: Iterable[tuple[Node, float]]) -> Terms:
    """The total weight of each node, in the order of their making and without zeros."""
    total: Terms = {}
    for node, weight in pairs:
        before = total.get(node, 0.0)
        total[node] = 0.0 if _opposite(before, weight) else before + weight
    return {node: total[node] for node in sorted(total, key=lambda n: n.order) if total[node]}


class Graph:
    """The expressions of one family."""

    def __init__(self) -> None:
        self.nodes: dict[object, Node] = {}
        self._simplest: dict[Node, Node] = {}
        self.one = self.make("one")

    def make(self, op: str | np.ufunc, *args: Node, weights: tuple[float, ...] = ()) -> Node:
        key = (op, args, weights)
        if key not in self.nodes:
            self.nodes[key] = Node(self, op, args, weights)
        return self.nodes[key]

    def node(self, value: Operand) -> Node:
        return value if isinstance(value, Node) else self.plain_sum([(self.one, float(value))])

    def plain_sum(self, pairs: Iterable[tuple[Node, float]]) -> Node:
        """Σ weight × node, flattened and with like terms collected."""
        terms = _collect(_flattened(pairs))
        if list(terms.values()) == [1.0]:
            return next(iter(terms))
        return self.make("sum", *terms, weights=tuple(terms.values()))

    def product(self, pairs: Iterable[tuple[Node, float]]) -> Node:
        """Π node ^ whole power."""
        split = [(*node.factors, k) for node, k in pairs]
        coefficient = float(math.prod(np.float64(c) ** k for c, _, k in split))
        powers = _collect((base, j * k) for _, each, k in split for base, j in each.items())
        if list(powers.values()) == [1.0]:
            bare = next(iter(powers))
        elif powers:
            bare = self.make("product", *powers, weights=tuple(powers.values()))
        else:
            bare = self.one
        if coefficient in (0, 1):
            return bare if coefficient else self.make("sum")
        return self.make("sum", bare, weights=(coefficient,))

    def sum(self, pairs: Iterable[tuple[Node, float]]) -> Node:
        """Σ weight × node, in the form that is least likely to cancel."""
        plain = self.plain_sum(pairs)
        if plain.op != "sum" or len(plain.args) < 2:
            return plain
        if plain not in self._simplest:
            simplest = self._simplest[plain] = _complemented(plain) or _condensed(plain) or plain
            if simplest is not plain and (constant := plain.terms.get(self.one)):
                for sign in (1.0, -1.0):  # taking the constant off again restores the original
                    undone, rest = (
                        self.plain_sum([(each, sign), (self.one, -sign * constant)])
                        for each in (simplest, plain)
                    )
                    self._simplest.setdefault(undone, rest)
        return self._simplest[plain]

    def factored(self, node: Node) -> Node:
        """A sum with its terms' common factors taken outside."""
        powers = [term.factors[1] for term in node.terms]
        if len(powers) < 2:
            return node
        shared = [
            (base, min((each[base] for each in powers), key=abs))
            for base, k in powers[0].items()
            if all(each.get(base, 0) * k > 0 for each in powers)
        ]
        if not shared:
            return node
        common = self.product(shared)
        return common * self.plain_sum((term / common, w) for term, w in node.terms.items())


def _flattened(pairs: Iterable[tuple[Node, float]]) -> Iterable[tuple[Node, float]]:
    for node, weight in pairs:
        if node.op == "sum":
            yield from _flattened((term, weight * w) for term, w in node.parts.items())
        else:
            yield node, weight


def _complemented(total: Node) -> Node | None:
    """A sum with 1 - P replaced by the function that computes it directly.

    With Φ the normal cdf, and P and I the incomplete gamma and beta functions:

        1 - Φ(w) = Φ(-w)           1 - P(a, z) = Q(a, z)
        2 Φ(w) - 1 = central(w)    1 - I_x(a, b) = I_(1-x)(b, a)
        1 ± central(w) = 2 Φ(±w)

    A constant that is added to a choice goes inside both of its branches.
    """
    graph, terms = total.graph, total.terms
    constant = terms.pop(graph.one, 0.0)
    for term, weight in terms.items():
        args, other = term.args, None
        if term.op == "where" and len(terms) == 1:
            return where(args[0], constant + weight * args[1], constant + weight * args[2])
        if term.op == "central" and _opposite(abs(weight), -abs(constant)):
            other = 2 * graph.make("ndtr", args[0] * sign_of(weight * constant))
        elif term.op == "ndtr" and _opposite(weight, 2 * constant):
            other = -graph.make("central", *args)
        elif not _opposite(weight, constant):
            continue
        elif term.op == "ndtr":
            other = graph.make("ndtr", -args[0])
        elif term.op in ("gammainc", "gammaincc"):
            other = graph.make("gammaincc" if term.op == "gammainc" else "gammainc", *args)
        elif term.op == "betainc":
            other = graph.make("betainc", args[1], args[0], args[3], args[2])
        if other:
            return graph.plain_sum([(other, constant), *((terms | {term: 0.0}).items())])
    return None


def _times_powers(polynomial: Node, powers: Terms) -> Node:
    """polynomial × Π base ^ k, multiplied out. Raises OverflowError if that is too long."""
    for base, k in powers.items():
        if k > _MOST_TERMS:
            raise OverflowError
        for _ in range(int(k)):
            left, right = polynomial.terms.items(), _fraction(base)[0].terms.items()
            if len(left) * len(right) > _MOST_TERMS:
                raise OverflowError
            polynomial = base.graph.plain_sum((p * q, v * w) for p, v in left for q, w in right)
    return polynomial


def _fraction(node: Node) -> tuple[Node, Terms]:
    """The numerator, multiplied out, and the powers of the sums that make up the denominator."""
    graph = node.graph
    if node.op == "sum":
        fractions = [(*_fraction(term), weight) for term, weight in node.parts.items()]
        below: Terms = {}
        for _, powers, _ in fractions:
            below |= {base: max(k, below.get(base, 0)) for base, k in powers.items()}
        return graph.plain_sum(
            (_times_powers(top, {b: k - powers.get(b, 0) for b, k in below.items()}), weight)
            for top, powers, weight in fractions
        ), below
    if node.op != "product":
        return node, {}
    top = graph.product((base, k) for base, k in node.parts.items() if base.op != "sum")
    divisors: list[tuple[Node, float]] = []
    for base, k in node.parts.items():
        if base.op == "sum":
            inner, powers = _fraction(base)
            above, under = ({inner: k}, powers) if k > 0 else ({}, {inner if powers else base: 1.0})
            top = _times_powers(top, above or {b: -k * j for b, j in powers.items()})
            divisors += [(b, abs(k) * j) for b, j in under.items()]
    return top, _collect(divisors)


def _difference_of_exponentials(total: Node) -> Node | None:
    """exp(A) - exp(B) as exp(B) (exp(A - B) - 1), if A - B comes to a single term."""
    if len(total.terms) != 2 or not _opposite(*total.weights):
        return None
    first, second = (term.exponent() for term in total.args)
    if not first or not second or len((gap := first - second).terms) > 1:
        return None
    base = 0 if gap.sign > 0 else 1  # the larger, so that nothing overflows needlessly
    growth = exp(gap if base else -gap)
    less_one = total.graph.plain_sum([(growth, 1.0), (total.graph.one, -1.0)])
    return total.weights[1 - base] * total.args[base] * less_one


def _condensed(total: Node) -> Node | None:
    """A sum over its common denominator, if that leaves it less to cancel.

    It does if the numerator has a known sign or a single term, or is a difference of exponentials.
    It also does if the sum's constant has cancelled a term, as in 1 - (a + b) / (a + c).
    """
    if total.sign:
        return None
    graph = total.graph
    constant = total.terms.get(graph.one, 0.0)
    try:
        top, below = _fraction(total)
        rest = _fraction(graph.plain_sum([(total, 1.0), (graph.one, -constant)]))[0]
    except OverflowError:
        return None
    numerator = graph.factored(top)
    if numerator is top and (difference := _difference_of_exponentials(top)):
        numerator = difference
    else:
        absorbed = len(top.terms) <= len(rest.terms) and not rest.terms.keys() <= top.terms.keys()
        if not (numerator.sign or len(top.terms) < 2 or (absorbed and top is not total)):
            return None
    return numerator / graph.product(below.items())


def where(test: Node, positive: Operand, otherwise: Operand) -> Node:
    """One value where test > 0 and another elsewhere."""
    first, second = test.graph.node(positive), test.graph.node(otherwise)
    if test.op == "where" and {test.args[1].number, test.args[2].number} == {0, 1}:
        order = 1 if test.args[1].number else -1
        return where(test.args[0], *(first, second)[::order])
    if test.sign or test.number is not None or first is second:
        return first if test.sign > 0 else second
    return test.graph.make("where", test, first, second)


def exp(y: Node) -> Node:
    if y.number is not None and abs(y.number) < _LOG_FLOAT_RANGE:
        return y.graph.node(math.exp(y.number))
    return y.graph.make("exp", y)


def rough_log(x: Node) -> Node:
    """log x to a small absolute error, which is all that a log-likelihood needs.

    It takes the exponentials out of a product: log(r Π exp(y)^k) = log r + Σ k y.
    """
    graph = x.graph
    coefficient, powers = x.factors
    if not powers:
        return graph.node(float(np.log(coefficient)))
    if x.op == "where":
        return where(x.args[0], rough_log(x.args[1]), rough_log(x.args[2]))
    logs = [(base.args[0], k) for base, k in powers.items() if base.op == "exp"]
    rest = graph.product((base, k) for base, k in powers.items() if base.op != "exp")
    rest = rest * coefficient
    logs.append((rough_log(rest) if rest.number is not None else graph.make("log", rest), 1.0))
    return graph.plain_sum(logs)


def log(x: Node) -> Node:
    """log x to a small relative error, which takes x - 1 as well as x.

    It is log1p(x - 1) if x > 1, and -log1p((1 - x) / x) if x < 1. Where the side is not known in
    advance, "log_near_one" chooses for each value.
    """
    graph = x.graph
    coefficient, powers = x.factors
    if (coefficient > 0 and all(base.op == "exp" for base in powers)) or not powers:
        return rough_log(x)
    if x.op == "where":
        return where(x.args[0], log(x.args[1]), log(x.args[2]))
    excess = x - 1
    if len(powers) > 1 and graph.one in excess.terms:
        # x - 1 is no simpler than x, so take x apart: time and the parameters last.
        exponentials = [base for base in powers if base.op == "exp"]
        inner = [base for base in exponentials if base.args[0].op != "input"]
        if apart := inner or exponentials or [base for base in powers if base.sign > 0][:1]:
            rest = x / graph.product((base, powers[base]) for base in apart)
            return graph.sum([(log(rest), 1.0), *((log(base), powers[base]) for base in apart)])
    if excess.sign > 0:
        return graph.make("log1p", excess, x)
    if excess.sign < 0:
        return -graph.make("log1p", -excess / x, 1 / x)
    return graph.make("log_near_one", excess, x)
