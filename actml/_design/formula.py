"""Parse the right-hand side of a formula, and evaluate its expressions.

formulaic supplies the grammar and the splines. It builds no matrix here, so factors stay codes.
"""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from actml._design.columns import MISSING, is_text, level_label, read_levels, read_numbers
from actml._design.messages import listing
from actml._design.table import Table

# formulaic's own defaults would fail on a fold that holds a new extreme value (bs), or give a
# basis that is aliased with the intercept (cr, cs, cc).
_DEFAULTS = {"bs": ("extrapolation", "clip")} | dict.fromkeys(
    ("cr", "cs", "cc"), ("constraints", "center")
)


class Expression:
    """Python on columns, such as ``bs(age, df=4)``, with the knots it learned in training."""

    def __init__(self, text: str, table: Table) -> None:
        self.text = text
        self.state: dict[str, Any] = {}
        tree, quoted = _parse(text)
        rewriter = _Rewriter(table, quoted)
        self.code = ast.unparse(rewriter.visit(tree))
        self.columns = rewriter.columns
        given = {name: table.column(name, "feature") for name in self.columns}
        self._text_types = {name: c.dtype for name, c in given.items() if is_text(c)}

    def evaluate(self, table: Table) -> pd.DataFrame:
        """Return the expression's columns. The first call learns its state."""
        scope = dict(TRANSFORMS)
        scope["_number"] = lambda x: x * 1.0 if np.asarray(x).dtype == bool else x
        for position, name in enumerate(self.columns):
            scope[f"_column_{position}"] = self._read(table, name)
        try:
            with np.errstate(all="ignore"):  # a value that is not finite is named by its reader
                result = stateful_eval(self.code, scope, None, self.state, None)
            return pd.DataFrame(getattr(result, "__wrapped__", result)).set_axis(table.index)
        except Exception as error:
            raise ValueError(f"cannot evaluate {self.text!r} in the formula: {error}") from error

    def check_is_row_wise(self, table: Table, values: pd.DataFrame) -> None:
        """Refuse an expression whose value for one policy depends on the others in the table."""
        # A cap at a quantile, or a comparison with the mean, shows only at an extreme.
        probes = {0, table.n_rows // 2, table.n_rows - 1}
        numeric = [self._read(table, name) for name in self.columns if name not in self._text_types]
        for column in (*numeric, values.iloc[:, 0].rank()):
            probes |= {int(column.argmin()), int(column.argmax())}
        for row in probes:
            alone, among = self.evaluate(table.take(np.array([row]))), values.iloc[[row]]
            try:
                pd.testing.assert_frame_equal(alone, among, check_dtype=False, rtol=1e-9)
            except AssertionError:
                raise ValueError(
                    f"{self.text!r} in the formula depends on other rows, so a policy's price "
                    "would too; use center() or scale(), which remember the training data"
                ) from None

    def _read(self, table: Table, name: str) -> pd.Series:
        """Return a column as the kind of thing that it was in training."""
        column = table.column(name, "feature")
        if name not in self._text_types:
            return pd.Series(read_numbers(column, f"feature column {name!r}"))
        kind, found = self._text_types[name], read_levels(column)
        known = {level_label(value): value for value in getattr(kind, "categories", [])}
        known[MISSING] = None
        values = pd.Series([known.get(label, label) for label in found.labels], dtype=object)
        values = values.take(found.codes).reset_index(drop=True)
        if not getattr(kind, "ordered", False):
            return values
        if new := [label for label in values.dropna().unique() if level_label(label) not in known]:
            raise ValueError(
                f"{name!r} has levels with no place in its order, {listing(new)}; map them"
            )
        return values.astype(kind)


# A variable's name, the expression that computes it (None for a column), and whether C() wraps it.
Source = tuple[str, Expression | None, bool]


def parse_formula(text: str, table: Table) -> list[list[Source]]:
    """Return the formula's terms, main effects first, each as the variables that it multiplies."""
    try:
        formula = Formula(str(text).strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"cannot read formula {text!r}: {str(error).splitlines()[0]}") from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"formula {text!r} must be one right-hand side; pass the target as y")
    if "1" not in [str(term) for term in formula]:
        raise ValueError(
            f"formula {text!r} removes the intercept, which is the base rate of every model; "
            "take out the '0' or '- 1'"
        )
    terms = [term for term in formula if str(term) != "1"]
    return [[_source(factor, table) for factor in term.factors] for term in terms]


def _source(factor: Any, table: Table) -> Source:
    text, method = factor.expr, factor.eval_method.value
    if method == "literal":
        raise ValueError(f"the formula multiplies a term by {text}; write that inside I()")
    if method == "lookup":
        return table.resolve(text, "feature"), None, False

    tree, quoted = _parse(text)
    call = tree.body
    if not (isinstance(call, ast.Call) and getattr(call.func, "id", "") == "C"):
        return text, Expression(text, table), False
    if len(call.args) != 1 or call.keywords:
        raise ValueError(f"C() takes one column, unlike {text!r}; choose bases with base_levels")
    if isinstance(call.args[0], ast.Name):
        name = call.args[0].id
        return table.resolve(quoted.get(name, name), "feature"), None, True
    inner = text[text.index("(") + 1 : -1]
    return inner, Expression(inner, table), True


def _parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse an expression, with an identifier standing in for each name in backticks."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        identifier = f"_quoted_{len(quoted)}"
        quoted[identifier] = match[1]
        return identifier

    return ast.parse(re.sub(r"`([^`]*)`", stand_in, text), mode="eval"), quoted


class _Rewriter(ast.NodeTransformer):
    """Number the columns, so that one named 'scale' hides no function, and add the defaults."""

    def __init__(self, table: Table, quoted: dict[str, str]) -> None:
        self.table, self.quoted = table, quoted
        self.columns: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.Call:
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif node.func.id in _DEFAULTS:
            keyword, value = _DEFAULTS[node.func.id]
            if keyword not in [given.arg for given in node.keywords]:
                node.keywords.append(ast.keyword(keyword, ast.Constant(value)))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        sides = [self.visit(node.left), self.visit(node.right)]
        if isinstance(node.op, ast.Add | ast.Sub):  # numpy would add two conditions as 'or'
            sides = [ast.Call(ast.Name("_number", ast.Load()), [side], []) for side in sides]
        node.left, node.right = sides
        return node

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id == "np":
            return node
        name = self.table.resolve(self.quoted.get(node.id, node.id), "feature")
        if name not in self.columns:
            self.columns.append(name)
        return ast.Name(f"_column_{self.columns.index(name)}", ast.Load())
