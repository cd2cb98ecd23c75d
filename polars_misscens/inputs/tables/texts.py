"""Expressions and terms as a reader would write them."""

import ast
import re
from collections.abc import Callable

import polars as pl

_LONGEST = 80
_AS_IS = ("C", "I", "center", "cut", "qcut")  # functions that a label can do without
_REMARKS = dict.fromkeys(("bs", "cr", "cc", "te"), "spline") | dict.fromkeys(("scale", "standardize"), "per SD")
_NOT_PYTHON = re.compile(
    r"""("(?:\\.|[^"\\])*")|dyn \w+: |(?<![\w)\]])\.(?=when\()|strict_(?=cast\()|2\.718281828459045"""
)


class _Plain(ast.NodeTransformer):
    """Rewrites a term without the calls that only fetch a column, and without `np.`."""

    def __init__(self, rename: Callable[[str], str], *, printed: bool = False) -> None:
        self.rename, self.printed = rename, printed

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.rename(node.id))

    def visit_List(self, node: ast.List) -> ast.AST:
        """Drop the brackets that polars prints round an operation and round a method's arguments."""
        return self.visit(node.elts[0]) if self.printed and len(node.elts) == 1 else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q" | "col"), [ast.Constant(str(name))]):
                return ast.Name(self.rename(name))
            case ast.Call(ast.Name("I"), [inner]):
                return self.visit(inner)
            case ast.Call(ast.Attribute(ast.Name("np" | "pd"), name)) | ast.Call(ast.Name(name)):
                return ast.Call(ast.Name(name), list(map(self.visit, node.args)), node.keywords)
        return self.generic_visit(node)


def expression_text(expression: pl.Expr) -> str:
    """An expression as text, such as "1 / p". polars' own printing is kept if it cannot be tidied."""
    text = str(expression)
    try:
        python = _NOT_PYTHON.sub(lambda found: found[1] or "", text).replace(".not()", ".not_()").replace("([])", "()")
        text = ast.unparse(_Plain(str, printed=True).visit(ast.parse(python, mode="eval").body))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        text = " ".join(text.split())
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def factor_text(code: str, rename: Callable[[str], str] = str) -> str:
    """A factor of a formula without its coding: `C(rx, Treatment('placebo'))` is "rx"."""
    node, remark = ast.parse(code.strip(), mode="eval").body, ""
    while isinstance(node, ast.Call) and node.args:
        name = ast.unparse(node.func).removeprefix("pd.")
        if name not in _AS_IS and (name not in _REMARKS or remark):
            break
        remark = f", {_REMARKS[name]}" if name in _REMARKS else remark
        if name == "te":
            return (
                " and ".join(factor_text(ast.unparse(each), rename).removesuffix(remark) for each in node.args) + remark
            )
        node = node.args[0]
    return ast.unparse(_Plain(rename).visit(node)) + remark
