"""A CasADi expression as a sum of terms with numbers for coefficients."""

import casadi as ca

from ocp.runtime.deadline import keep_time

Terms = list[tuple[ca.SX, float]]  # a constant is a multiple of the term 1

_DEPTH = 12  # to which two terms are compared


def terms_of(expression: ca.SX) -> Terms:
    alike: dict[frozenset[int], Terms] = {}  # only terms of the same symbols can be equal
    waiting = [(expression, 1.0)]
    while waiting:
        part, factor = waiting.pop()
        inner = [part.dep(index) for index in range(part.n_dep())]
        if part.is_op(ca.OP_ADD) or part.is_op(ca.OP_SUB):
            waiting += zip(inner, (factor, factor if part.is_op(ca.OP_ADD) else -factor), strict=True)
        elif part.is_op(ca.OP_NEG) or part.is_op(ca.OP_TWICE):
            waiting.append((inner[0], -factor if part.is_op(ca.OP_NEG) else 2 * factor))
        elif part.is_op(ca.OP_MUL) and any(each.is_constant() for each in inner):
            number, other = sorted(inner, key=lambda each: not each.is_constant())
            waiting.append((other, factor * float(number)))
        elif part.is_op(ca.OP_DIV) and inner[1].is_constant() and not inner[1].is_zero():
            waiting.append((inner[0], factor / float(inner[1])))
        else:
            term, factor = (ca.SX(1), factor * float(part)) if part.is_constant() else (part, factor)
            terms = alike.setdefault(symbols_of(term), [])
            terms[:] = [*_without(terms, term), (term, factor + coefficient(terms, term))]
    return [(term, factor) for terms in alike.values() for term, factor in terms if factor]


def symbols_of(expression: ca.SX) -> frozenset[int]:
    return frozenset(symbol.element_hash() for symbol in ca.symvar(expression))


def coefficient(terms: Terms, wanted: ca.SX) -> float:
    keep_time()
    return next((factor for term, factor in terms if ca.is_equal(term, wanted, _DEPTH)), 0.0)


def _without(terms: Terms, unwanted: ca.SX) -> Terms:
    return [(term, factor) for term, factor in terms if not ca.is_equal(term, unwanted, _DEPTH)]


def ratio(one: Terms, other: Terms) -> float:
    """The number that `other` must be multiplied by to give `one`; 0 if there is none."""
    if not one or len(one) != len(other):
        return 0.0
    ratios = [coefficient(one, term) / factor for term, factor in other]
    return ratios[0] if all(abs(each - ratios[0]) <= 1e-12 * abs(each) for each in ratios) else 0.0
