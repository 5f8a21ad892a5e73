"""Read the right-hand side of a formula as its terms, in Wilkinson and Rogers' notation.

The grammar knows only operators, brackets and operands. An operand is a column's name or an
expression in Python, whose end is found here and whose meaning is not.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

from actml._design.calculation import QUOTED

MOST_TERMS = 10_000
_HIGHEST_ORDER = 5
_MOST_PRODUCTS = 300_000  # of two terms, which bounds the time that an expansion may take
_DEEPEST = 50

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_BRACKET = re.compile(rf"{QUOTED}|[][(){{}}'\"`]")
_OPERATOR = re.compile(r"\*\*|%in%|[-+*/:^]")
_WORD = re.compile(r"[\w.]+|`[^`]*`")
_ATTRIBUTE = re.compile(r"\s*(\.[^\W\d][\w.]*)")
_SPACE = re.compile(r"\s*")


class Token(NamedTuple):
    """A piece of a formula. A name's text is without backticks, and code's without braces."""

    kind: Literal["sign", "number", "dot", "name", "code"]
    text: str
    start: int
    is_chained: bool = False  # code that goes on after a closing bracket or backtick


Operand = tuple[str, str]  # a token's kind and text
Product = tuple[Operand, ...]
_Terms = dict[frozenset[Operand], Product]  # a:b and b:a are one term, spelt as it came first
_ONE: Product = (("number", "1"),)


def tokenize(formula: str) -> list[Token]:
    """Split a formula into signs and operands."""
    ends, tokens, place = _bracket_ends(formula), [], 0
    while (place := _after(_SPACE, formula, place)) < len(formula):
        token, place = _next_token(formula, place, ends)
        tokens.append(token)
    return tokens[1:] if tokens and tokens[0][:2] == ("sign", "~") else tokens


def check_orders(tokens: list[Token]) -> None:
    """Refuse a power of terms that is more likely meant as a power of a number."""
    plain = [token for token in tokens if token.text != "("]
    for sign, order in pairwise(plain):
        is_power = sign.kind == "sign" and sign.text in ("**", "^") and order.kind == "number"
        if is_power and order.text.isdecimal() and float(order.text) > _HIGHEST_ORDER:
            raise ValueError(
                f"the formula asks for interactions of order {order.text:.20}, and the limit is "
                f"{_HIGHEST_ORDER}; for a power of a number, write I(x**{order.text:.20})"
            )


def expand(formula: str, tokens: list[Token]) -> list[Product]:
    """Return the terms other than the intercept, main effects first."""
    terms = _Parser(formula, tokens).whole()
    if terms.pop(frozenset(_ONE), None) is None:
        raise ValueError(
            f"formula {formula!r:.200} removes the intercept, which is the base rate of every "
            "model; take out the '0' or '- 1'"
        )
    for kind, text in (operand for term in terms.values() for operand in term):
        if kind == "number":
            raise ValueError(f"the formula has the number {text:.20} in a term; put it inside I()")
    return sorted(terms.values(), key=len)


def _unreadable(formula: str, cause: str) -> ValueError:
    return ValueError(f"cannot read formula {formula!r:.200}: {cause}")


def _after(pattern: re.Pattern[str], formula: str, place: int) -> int:
    return match.end() if (match := pattern.match(formula, place)) else place


def _bracket_ends(formula: str) -> dict[int, int]:
    """Return, by the place of each opening bracket, the place after the one that closes it."""
    ends, opened = {}, []
    for match in _BRACKET.finditer(formula):
        if match[0] in _CLOSERS:
            opened.append(match.start())
        elif opened and match[0] == _CLOSERS[formula[opened[-1]]]:
            ends[opened.pop()] = match.end()
        elif len(match[0]) == 1:
            raise _unreadable(formula, f"the {match[0]} at character {match.end()} has no partner")
    if opened:
        cause = f"the {formula[opened[-1]]} at character {opened[-1] + 1} has no partner"
        raise _unreadable(formula, cause)
    return ends


def _next_token(formula: str, start: int, ends: dict[int, int]) -> tuple[Token, int]:
    first = formula[start]
    if first == "{":
        return Token("code", formula[start + 1 : ends[start] - 1].strip(), start), ends[start]
    if first == "(" and _ATTRIBUTE.match(formula, ends[start]):
        return _code(formula, start, ends[start], ends)
    if word := _WORD.match(formula, start):
        if word[0] == ".":
            return Token("dot", ".", start), word.end()
        if re.fullmatch(r"[0-9.]+", word[0]):
            return Token("number", word[0], start), word.end()
        if formula.startswith(("(", "["), word.end()) or (
            first == "`" and _ATTRIBUTE.match(formula, word.end())
        ):
            return _code(formula, start, word.end(), ends)
        return Token("name", word[0].strip("`"), start), word.end()
    end = max(_after(_OPERATOR, formula, start), start + 1)
    return Token("sign", formula[start:end], start), end


def _code(formula: str, start: int, end: int, ends: dict[int, int]) -> tuple[Token, int]:
    """Take in all the calls, subscripts and attributes that follow an expression's head."""
    pieces, is_chained = [formula[start:end]], False
    while True:
        if formula.startswith(("(", "["), end):
            pieces.append(formula[end : ends[end]])
            end = ends[end]
        elif attribute := _ATTRIBUTE.match(formula, end):
            pieces.append(attribute[1])
            end, is_chained = attribute.end(), True
        else:
            return Token("code", "".join(pieces), start, is_chained), end


class _Parser:
    """Recursive descent, with a method for each level of precedence from the loosest."""

    def __init__(self, formula: str, tokens: list[Token]) -> None:
        self._formula, self._waiting = formula, tokens[::-1]
        self._depth = self._n_products = 0

    def whole(self) -> _Terms:
        terms = self._sum(_terms([_ONE])) if self._waiting else _terms([_ONE])
        if self._waiting:
            raise self._unexpected()
        return terms

    def _sum(self, terms: _Terms) -> _Terms:
        signs = list(self._signs())
        while True:
            is_removed, own = signs.count("-") % 2 == 1, self._crossing()
            if list(own.values()) == [(("number", "0"),)]:
                is_removed, own = not is_removed, _terms([_ONE])
            for key, term in own.items():
                if is_removed:
                    terms.pop(key, None)
                else:
                    terms.setdefault(key, term)
            _check_count(terms)
            if not (signs := list(self._signs())):
                return terms

    def _crossing(self) -> _Terms:
        terms = self._interaction()
        while sign := self._take("*", "/", "%in%"):
            left, right = terms, self._interaction()
            if sign == "*":
                terms = _terms([*left.values(), *right.values(), *self._times(left, right)])
                continue
            outer, inner = (left, right) if sign == "/" else (right, left)
            whole = _terms([tuple(dict.fromkeys(x for term in outer.values() for x in term))])
            terms = _terms([*outer.values(), *self._times(whole, inner)])
        return terms

    def _interaction(self) -> _Terms:
        terms = self._power()
        while self._take(":"):
            terms = _terms(self._times(terms, self._power()))
        return terms

    def _power(self) -> _Terms:
        terms = base = self._operand()
        if self._take("**", "^"):
            match list(self._operand().values()):
                case [(("number", order),)] if order.isdecimal() and int(order) > 0:
                    for _ in range(int(order) - 1):
                        terms = _terms(self._times(terms, base))
                case _:
                    cause = "** takes a whole number from 1; for arithmetic, write I(x**y)"
                    raise _unreadable(self._formula, cause)
        return terms

    def _operand(self) -> _Terms:
        if bracket := self._take("(", "["):
            self._depth += 1
            if self._depth > _DEEPEST:
                raise _unreadable(self._formula, f"its brackets are nested over {_DEEPEST} deep")
            terms = self._sum({})
            if not self._take(_CLOSERS[bracket]):
                raise self._unexpected()
            self._depth -= 1
            return terms
        if not self._waiting or self._waiting[-1].kind == "sign":
            raise self._unexpected()
        kind, text, *_ = self._waiting.pop()
        return _terms([((kind, text),)])

    def _times(self, left: _Terms, right: _Terms) -> Iterator[Product]:
        longest = max(map(len, (*left.values(), *right.values())), default=0)
        self._n_products += len(left) * len(right) * (1 + longest // 16)
        if self._n_products > _MOST_PRODUCTS:
            raise _too_many()
        return (tuple(dict.fromkeys(a + b)) for a in left.values() for b in right.values())

    def _take(self, *signs: str) -> str | None:
        if self._waiting and self._waiting[-1].kind == "sign" and self._waiting[-1].text in signs:
            return self._waiting.pop().text
        return None

    def _signs(self) -> Iterator[str]:
        while sign := self._take("+", "-"):
            yield sign

    def _unexpected(self) -> ValueError:
        if not self._waiting:
            return _unreadable(self._formula, "a term is missing at its end")
        kind, text, start, _ = self._waiting[-1]
        if kind == "sign" and text in "~|":
            return ValueError(
                f"formula {self._formula!r:.200} must be one right-hand side; pass the target as y"
            )
        remedy = "put a calculation inside I(), and a name with spaces or signs in backticks"
        cause = f"{text!r:.40} is out of place at character {start + 1}"
        return _unreadable(self._formula, f"{cause}; {remedy}")


def _terms(products: Iterable[Product]) -> _Terms:
    terms: _Terms = {}
    for product in products:
        terms.setdefault(frozenset(product), product)
        _check_count(terms)
    return terms


def _check_count(terms: _Terms) -> None:
    if len(terms) > MOST_TERMS + 1:  # the intercept may be among them
        raise _too_many()


def _too_many() -> ValueError:
    return ValueError(
        f"the formula expands to too many terms, and the limit is {MOST_TERMS:,}; write out the "
        "interactions that matter, or limit their order, as in (a + b + c)**2"
    )
