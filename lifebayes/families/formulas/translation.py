"""From a tape to an expression, its derivative, and the programs that a law needs."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lifebayes.families.formulas.algebra import Graph, Node, exp, log, rough_log, where
from lifebayes.families.formulas.program import Program
from lifebayes.families.formulas.tracing import Tape
from lifebayes.numerics.links import Link

_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)


def _apply(op: str | np.ufunc, *args: Node) -> Node:
    return args[0].graph.make(op, *args)


def _gamma(a: Node) -> Node:
    return exp(_apply("gammaln", a)) if a.sign > 0 else _apply(special.gamma, a)


def _beta(a: Node, b: Node) -> Node:
    return exp(_apply("betaln", a, b)) if a.sign > 0 < b.sign else _apply(special.beta, a, b)


def _betainc(a: Node, b: Node, x: Node) -> Node:
    return _apply("betainc", a, b, x, 1 - x)


def _ndtri(p: Node) -> Node:
    return _apply("ndtri", p, 1 - p)


def _unequal(a: Node, b: Node) -> Node:
    return where(a - b, 1, where(b - a, 1, 0))


_ANALYTIC_MEANINGS: dict[object, Callable[..., Node]] = {
    np.positive: lambda a: a,
    np.negative: lambda a: -a,
    np.add: lambda a, b: a + b,
    np.subtract: lambda a, b: a - b,
    np.multiply: lambda a, b: a * b,
    np.divide: lambda a, b: a / b,
    np.reciprocal: lambda a: 1 / a,
    np.power: lambda a, b: a**b,
    np.float_power: lambda a, b: a**b,
    np.square: lambda a: a**2,
    np.sqrt: lambda a: a**0.5,
    np.hypot: lambda a, b: (a**2 + b**2) ** 0.5,
    np.exp: exp,
    np.exp2: lambda a: exp(a * math.log(2)),
    np.expm1: lambda a: exp(a) - 1,
    np.log: log,
    np.log2: lambda a: log(a) / math.log(2),
    np.log10: lambda a: log(a) / math.log(10),
    np.log1p: lambda a: log(1 + a),
    np.logaddexp: lambda a, b: log(exp(a) + exp(b)),
    np.sinh: lambda a: exp(-a) * (exp(2 * a) - 1) / 2,
    np.cosh: lambda a: (exp(a) + exp(-a)) / 2,
    np.tanh: lambda a: (1 - exp(-2 * a)) / (1 + exp(-2 * a)),
    np.arctanh: lambda a: log((1 + a) / (1 - a)) / 2,
    np.sin: lambda a: _apply("sin", a),
    np.cos: lambda a: _apply("cos", a),
    np.tan: lambda a: _apply("sin", a) / _apply("cos", a),
    np.arctan: lambda a: _apply("arctan", a),
    np.arcsin: lambda a: 2 * _apply("arctan", a / (1 + (1 - a**2) ** 0.5)),
    np.arccos: lambda a: 2 * _apply("arctan", ((1 - a) / (1 + a)) ** 0.5),
    special.expm1: lambda a: exp(a) - 1,
    special.log1p: lambda a: log(1 + a),
    special.powm1: lambda a, b: a**b - 1,
    special.xlogy: lambda a, b: a * log(b),
    special.xlog1py: lambda a, b: a * log(1 + b),
    special.expit: lambda a: 1 / (1 + exp(-a)),
    special.log_expit: lambda a: -log(1 + exp(-a)),
    special.logit: lambda a: log(a / (1 - a)),
    special.ndtr: lambda a: _apply("ndtr", a),
    special.log_ndtr: lambda a: log(_apply("ndtr", a)),
    special.erf: lambda a: _apply("central", _ROOT_2 * a),
    special.erfc: lambda a: 2 * _apply("ndtr", -_ROOT_2 * a),
    special.ndtri: _ndtri,
    special.gamma: _gamma,
    special.gammaln: lambda a: _apply("gammaln" if a.sign > 0 else special.gammaln, a),
    special.beta: _beta,
    special.betaln: lambda a, b: log(_beta(a, b)),
    special.gammainc: lambda a, z: _apply("gammainc", a, z),
    special.gammaincc: lambda a, z: _apply("gammaincc", a, z),
    special.betainc: _betainc,
    special.betaincc: lambda a, b, x: 1 - _betainc(a, b, x),
}
ANALYTIC = {"input", "number", *_ANALYTIC_MEANINGS}
"""The steps of a tape that have no kink or jump inside their domains."""

# Any other ufunc is called as it is, and has no derivative. The tests here are 0 or 1.
_MEANINGS: dict[object, Callable[..., Node]] = {
    **_ANALYTIC_MEANINGS,
    "where": where,
    **dict.fromkeys([np.absolute, np.fabs], lambda a: where(a, a, -a)),
    **dict.fromkeys([np.maximum, np.fmax], lambda a, b: where(a - b, a, b)),
    **dict.fromkeys([np.minimum, np.fmin], lambda a, b: where(a - b, b, a)),
    np.sign: lambda a: where(a, 1, where(-a, -1, 0)),
    np.heaviside: lambda a, at_zero: where(a, 1, where(-a, 0, at_zero)),
    np.greater: lambda a, b: where(a - b, 1, 0),
    np.less: lambda a, b: where(b - a, 1, 0),
    np.greater_equal: lambda a, b: where(b - a, 0, 1),
    np.less_equal: lambda a, b: where(a - b, 0, 1),
    **dict.fromkeys([np.not_equal, np.logical_xor], _unequal),
    np.equal: lambda a, b: where(_unequal(a, b), 0, 1),
    np.logical_and: lambda a, b: where(a, b, 0),
    np.logical_or: lambda a, b: where(a, 1, b),
    np.logical_not: lambda a: where(a, 0, 1),
}


def _expression(tape: Tape, inputs: Sequence[Node]) -> Node:
    nodes: list[Node] = []
    for function, operands in tape:
        if function == "input":
            nodes.append(inputs[operands[0]])
        elif function == "number":
            nodes.append(inputs[0].graph.node(operands[0]))
        else:
            meaning = _MEANINGS.get(function, functools.partial(_apply, function))
            nodes.append(meaning(*(nodes[i] for i in operands)))
    return nodes[-1]


def _normal_density(w: Node) -> Node:
    return exp(w**2 * -0.5) / _ROOT_2_PI


def _gamma_density(a: Node, z: Node) -> Node:
    """z^(a - 1) exp(-z) / Γ(a), the derivative of P(a, z)."""
    return exp(a * log(z)) * exp(-z) / z / exp(_apply("gammaln", a))


def _beta_density(a: Node, b: Node, x: Node, rest: Node) -> Node:
    """x^(a - 1) (1 - x)^(b - 1) / B(a, b), the derivative of I_x(a, b). `rest` is 1 - x."""
    return exp(a * log(x)) * exp(b * log(rest)) / (x * rest * exp(_apply("betaln", a, b)))


# For each function: the operand through which time may enter, and the derivative in that operand.
_SLOPES: dict[object, tuple[int, Callable[..., Node]]] = {
    "exp": (0, exp),
    "log": (0, lambda x: 1 / x),
    "log_near_one": (1, lambda _, x: 1 / x),
    "log1p": (1, lambda _, x: 1 / x),
    "sin": (0, lambda x: _apply("cos", x)),
    "cos": (0, lambda x: -_apply("sin", x)),
    "arctan": (0, lambda x: 1 / (1 + x**2)),
    "ndtr": (0, _normal_density),
    "central": (0, lambda w: 2 * _normal_density(w)),
    "ndtri": (0, lambda p, q: 1 / _normal_density(_apply("ndtri", p, q))),
    "gammainc": (1, _gamma_density),
    "gammaincc": (1, lambda a, z: -_gamma_density(a, z)),
    "betainc": (2, _beta_density),
}


def _derivative(node: Node, known: dict[Node, Node]) -> Node:
    """In time's coordinate. Raises NotImplementedError at a function that has no rule.

    It is Σ w f' for a sum Σ w f, and Σ k f' P / f for a product P = Π f^k. The rest is the chain
    rule.
    """
    graph = node.graph
    if not node.timed or node.op == "input":
        return graph.node(float(node.timed))
    if node in known:
        return known[node]
    if node.op in ("sum", "product"):
        slopes = [
            (_derivative(part, known) * (1.0 if node.op == "sum" else node / part), weight)
            for part, weight in node.parts.items()
            if part.timed
        ]
        # Common factors stay outside, where a logarithm or a quotient can remove them.
        lone = len(slopes) == 1
        slope = slopes[0][0] * slopes[0][1] if lone else graph.factored(graph.sum(slopes))
    elif node.op == "where":
        slope = where(node.args[0], *(_derivative(each, known) for each in node.args[1:]))
    else:
        place, rule = _SLOPES.get(node.op, (0, None))
        shapes = node.args[:place] if node.op in ("gammainc", "gammaincc", "betainc") else ()
        if rule is None or any(each.timed for each in shapes):
            raise NotImplementedError
        slope = rule(*node.args) * _derivative(node.args[place], known)
    known[node] = slope
    return slope


def _value(link: Link, u: Node) -> Node:
    """`Link.value`, as an expression."""
    if link.high == math.inf:
        return u if link.low == -math.inf else link.low + exp(u)
    if link.low == -math.inf:
        return link.high - exp(-u)
    return (link.low + link.high * exp(u)) / (1 + exp(u))


def _inputs(links: Sequence[Link]) -> list[Node]:
    graph = Graph()
    return [_value(link, graph.make("input", weights=(i,))) for i, link in enumerate(links)]


class Programs(NamedTuple):
    """What follows from a method, as functions of (x, *coordinates).

    x is time's coordinate under the first link, and rates are per unit of exp(x). `own` is log H,
    or the log of a rate. The others are None for a rate, or if there is no derivative.
    """

    own: Program
    log_hazard: Program | None = None
    log_density: Program | None = None


def compile_distribution(tape: Tape, is_cdf: bool, links: tuple[Link, ...]) -> Programs:
    """From a cdf F or a cumulative hazard H, with S = 1 - F = exp(-H).

    The density is f = (dF / dx) / exp(x), and the hazard is f / S. Factors that f and S share
    cancel before anything is computed, so the hazard survives where both underflow.
    """
    inputs = _inputs(links)
    given = _expression(tape, inputs)
    survival = 1 - given if is_cdf else exp(-given)
    level = Program(rough_log(-log(survival)))
    try:
        density = _derivative(1 - survival, {}) / exp(given.graph.make("input", weights=(0,)))
    except NotImplementedError:
        return Programs(level)
    return Programs(level, Program(rough_log(density / survival)), Program(rough_log(density)))


def compile_rate(tape: Tape, links: tuple[Link, ...]) -> Program:
    """The log of a pdf or a hazard, per unit of exp(x): log(rate × (dt / dx) / exp(x))."""
    inputs = _inputs(links)
    stretch = _derivative(inputs[0], {}) / exp(inputs[0].graph.make("input", weights=(0,)))
    return Program(rough_log(_expression(tape, inputs) * stretch))
