"""Spell out the operands that stand for a whole term: ``shrunk(a, b)`` and ``s(x, by=a)``."""

import ast
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from actml._design.calculation import parse, unparse
from actml._design.grammar import Operand
from actml._design.smooths import DIRECTIONS


class WrittenTerm(NamedTuple):
    """The operands that a term multiplies, and what it asks of them."""

    operands: Sequence[Operand]
    title: str | None = None
    is_shrunk: bool = False
    monotone: str | None = None
    is_implied: bool = False  # another term needs it


def spell_out(product: Sequence[Operand]) -> list[WrittenTerm]:
    """Return the term that a product stands for, after any that it implies.

    Each level's smooth averages 0, so ``s(x, by=a)`` is ``a + a:s(x)``.
    """
    for kind, text in product:
        tree, quoted = parse(text) if kind == "code" else (None, {})
        match tree:
            case ast.Call(ast.Name("shrunk")):
                terms = [_shrunk(text, tree, quoted)]
            case ast.Call(ast.Name("s" | "te"), _, keywords) if "by" in [k.arg for k in keywords]:
                by = _operand(next(k.value for k in keywords if k.arg == "by"), quoted)
                tree.keywords = [k for k in keywords if k.arg != "by"]
                whole = WrittenTerm([by, _operand(tree, quoted)], text)
                terms = [WrittenTerm([by], is_implied=True), whole]
            case _:
                continue
        if len(product) > 1:
            raise ValueError(
                f"{text!r} is a whole term, and cannot be multiplied; write shrunk(a, b) for a "
                "table of pairs, and a:b:s(x) for a smooth in each of their cells"
            )
        return terms
    return [WrittenTerm(product)]


def without_repeats(terms: Sequence[WrittenTerm]) -> list[WrittenTerm]:
    """Drop the implied terms that the formula has anyway, and put main effects first."""
    kept: dict[frozenset[str], WrittenTerm] = {}
    for term in sorted(terms, key=lambda term: term.is_implied):
        first = kept.setdefault(frozenset(map(_variable, term.operands)), term)
        if first is not term and not term.is_implied and (first.title or term.title):
            one, other = (
                x.title or ":".join(text for _, text in x.operands) for x in (first, term)
            )
            raise ValueError(f"{one!r} and {other!r} price the same cells; drop one of them")
    needed = [x for x in terms if not x.is_implied or any(x is own for own in kept.values())]
    return sorted(needed, key=lambda term: len(term.operands))


def _shrunk(text: str, call: ast.Call, quoted: Mapping[str, str]) -> WrittenTerm:
    for node in call.args:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult):
            raise ValueError(
                f"{text!r:.200} is ambiguous; write shrunk(a) + shrunk(b) for two factors, "
                "shrunk(a, b) for their pairs, or I() round arithmetic"
            )
    operands = [_operand(node, quoted) for node in call.args]
    options = {k.arg: getattr(k.value, "value", k.value) for k in call.keywords}
    monotone = options.pop("monotone", None)
    is_distinct = len({*map(_variable, operands)}) == len(operands)
    if options or not (operands and is_distinct) or monotone not in (None, *DIRECTIONS):
        raise ValueError(
            f"cannot read {text!r:.200}: shrunk takes one factor or several different ones, and "
            "may take monotone='increasing' or 'decreasing'"
        )
    return WrittenTerm(operands, text, is_shrunk=True, monotone=monotone)


def _operand(node: ast.expr, quoted: Mapping[str, str]) -> Operand:
    match node:
        case ast.Name(name):
            return "name", quoted.get(name, name)
        case ast.Call(ast.Name("C"), [ast.Name(name)], []):
            return "code", f"C(`{quoted.get(name, name)}`)"
        case ast.Constant():
            raise ValueError(
                f"the formula has the constant {ast.unparse(node):.40} where a column belongs; "
                "write the column's name without quotes, or in backticks"
            )
    return "code", unparse(node, quoted)


def _variable(operand: Operand) -> str:
    """Return what tells a variable from others: C(x) and x are one."""
    kind, text = operand
    is_wrapped_column = kind == "code" and text.startswith("C(`") and text.count("`") == 2
    return text.removeprefix("C(`").removesuffix("`)") if is_wrapped_column else text
