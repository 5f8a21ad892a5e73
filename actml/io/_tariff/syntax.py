"""Read an operation's SQL as a tree, for a spreadsheet or numpy to work out in its own way."""

import re
from functools import cache
from typing import NamedTuple, TypeAlias

from actml.io._tariff.formulas import SqlOperation

Tree: TypeAlias = "int | float | Call"  # an int is the place of an operand

_TOKEN = re.compile(r"#\d+|\d+\.?\d*|IS (?:NOT )?[A-Z]+|[A-Z][A-Z0-9]*|<=|>=|<>|\|\||\S")
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_BINDING = {"OR": 1, "AND": 2, **dict.fromkeys((*COMPARISONS, "IN", "IS"), 3)}
_BINDING |= {"+": 4, "-": 4, "*": 5, "/": 5, "||": 6}


class Call(NamedTuple):
    """A function or an operator, by its name in SQL. A CASE is an IF with another in its ELSE."""

    name: str
    arguments: tuple[Tree, ...] = ()


def tree_of(operation: SqlOperation) -> Tree:
    """Return an operation's tree, for a reader in which every step passes a NULL on."""
    template, guarded = operation.template, operation.guarded or ""
    if template == "{0}" and guarded.startswith(("CASE", "COALESCE")):  # it names a level
        template = guarded
    return _parse(template, len(operation.operands))


@cache
def _parse(template: str, n_operands: int) -> Tree:
    tokens = _TOKEN.findall(template.format(*(f"#{j}" for j in range(n_operands))))
    return _expression(["", *reversed(tokens)])


def _expression(tokens: list[str], above: int = 0) -> Tree:
    """Take the operators that bind more tightly than `above`, by precedence climbing."""
    left = _operand(tokens)
    while (binding := _BINDING.get(tokens[-1].partition(" ")[0], 0)) > above:
        if (name := tokens.pop()).startswith("IS"):
            left = Call(name, (left,))
        elif name == "IN":
            left = Call(name, (left, *_arguments(tokens)))
        else:
            left = Call(name, (left, _expression(tokens, binding)))
    return left


def _operand(tokens: list[str]) -> Tree:
    if tokens[-1] == "(":
        return _arguments(tokens)[0]
    token = tokens.pop()
    if token[0] == "#":
        return int(token[1:])
    if token[0].isdigit():
        return float(token)
    if token == "-":
        return Call("-", (0.0, _operand(tokens)))
    if token == "CASE":
        return _case(tokens)
    return Call(token, _arguments(tokens) if tokens[-1] == "(" else ())


def _arguments(tokens: list[str]) -> tuple[Tree, ...]:
    found = []
    while tokens.pop() != ")":
        found.append(_expression(tokens))
    return tuple(found)


def _case(tokens: list[str]) -> Tree:
    subject = None if tokens[-1] == "WHEN" else _expression(tokens)
    branches: list[tuple[Tree, Tree]] = []
    result: Tree = Call("NULL")
    while (word := tokens.pop()) != "END":
        if word == "ELSE":
            result = _expression(tokens)
            continue
        test, _, value = _expression(tokens), tokens.pop(), _expression(tokens)
        branches.append((test if subject is None else Call("=", (subject, test)), value))
    for test, value in reversed(branches):
        result = Call("IF", (test, value, result))
    return result
