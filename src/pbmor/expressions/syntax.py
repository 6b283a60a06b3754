"""Text to expression trees, through a whitelist of Python's syntax. Nothing here runs the text."""

import ast
import functools
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pbmor.errors import PbmorError, suggestion
from pbmor.expressions.tables import Table

Operation = tuple[Any, ...]  # (name or table, operand, ...), where each operand is a Tree
Tree = float | str | Operation  # a number, a name, or an operation on trees

MAX_LENGTH = 4000
MAX_DEPTH = 100
MAX_POLYNOMIAL_DEGREE = 200
NAME = r"[^\W\d]\w*"
MAX_NODES = 20_000  # shorthands repeat their arguments, so nesting them multiplies the work
# Operations that no text can hold. Beside these two, fmin and fmax are min and max that pass over a NaN.
HELD = "held"  # the value as it is, with the derivative zero
FINITE = "finite"  # the value, or zero if that is not finite
INTERNAL = {HELD, FINITE, "fmin", "fmax"}


def _gegenbauer(degree: np.ndarray, alpha: float, x: np.ndarray) -> np.ndarray | float:
    from scipy.special import eval_gegenbauer

    if not np.all(np.abs(degree) <= MAX_POLYNOMIAL_DEGREE):
        return np.nan
    if np.ndim(degree) == 1 and np.shape(x)[1:] == (1,):  # a fit repeats the same few degrees many times
        distinct, repeats = np.unique(degree.astype(int), return_inverse=True)
        return eval_gegenbauer(distinct, alpha, x)[:, repeats]
    return eval_gegenbauer(np.asarray(degree, dtype=int), alpha, x)


OPERATIONS: dict[str, Callable[..., np.ndarray | float]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "exp": np.exp, "log": np.log, "sqrt": np.sqrt,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "step": lambda x: np.heaviside(x, 1.0),
    "min": np.minimum, "max": np.maximum, "mod": np.mod, "gegenbauer": _gegenbauer,
    HELD: np.positive, FINITE: lambda x: np.where(np.isfinite(x), x, 0.0), "fmin": np.fmin, "fmax": np.fmax,
}  # fmt: skip
_ARGUMENT_COUNTS = {"mod": 2, "pulse": 3, "gegenbauer": 3}
_SYNONYMS = {"ln": "log", "heaviside": "step", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_SHORTHANDS: dict[str, Callable[..., Tree]] = {
    "log10": lambda x: ("/", ("log", x), math.log(10)),
    "log2": lambda x: ("/", ("log", x), math.log(2)),
    "ceil": lambda x: ("*", -1.0, ("floor", ("*", -1.0, x))),
    "pulse": lambda t, start, stop: ("-", ("step", ("-", t, start)), ("step", ("-", t, stop))),
}
_OF_ANY_NUMBER: dict[str, Callable[[Sequence[Tree]], Tree]] = {
    "min": lambda trees: balanced("min", trees),
    "max": lambda trees: balanced("max", trees),
    "sum": lambda trees: balanced("+", trees),
    "mean": lambda trees: ("/", balanced("+", trees), float(len(trees))),
}
_FUNCTIONS = {*filter(str.isalpha, OPERATIONS), *_SYNONYMS, *_SHORTHANDS, *_OF_ANY_NUMBER} - INTERNAL
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "mod", ast.BitAnd: "*"}
_TYPOGRAPHY = str.maketrans(
    {
        "^": "**",
        "\u2212": "-",
        "\u2013": "-",
        "\u2019": "'",
        "\u00d7": "*",
        "\u00b7": "*",
        "\u00b2": "**2",
        "\u00b3": "**3",
    }
)
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class Scope(frozenset[str]):
    """The names that an expression may use, with the tables that it may call. Any other collection has no tables."""

    tables: Mapping[str, Table]

    @classmethod
    def of(cls, names: Iterable[str], tables: Mapping[str, Table]) -> "Scope":
        """Return the scope of those."""
        scope = cls(names)
        scope.tables = tables
        return scope


def tables_of(names: Collection[str]) -> Mapping[str, Table]:
    """Return the tables of a `Scope`."""
    return getattr(names, "tables", {})


def widened(names: Collection[str], further: Iterable[str]) -> Scope:
    """Return a scope with further names, and the same tables."""
    return Scope.of({*names, *further}, tables_of(names))


def is_built_in(function: str) -> bool:
    """Return whether every expression may call a function of that name."""
    return function.lower() in _FUNCTIONS


def parse(text: str, names: Collection[str], name_pattern: str = NAME, max_length: int = MAX_LENGTH) -> Tree:
    """Parse arithmetic in the given names. Constant parts are worked out here, in floating point."""
    if len(text) > max_length:
        raise PbmorError(f"the expression has {len(text)} characters; the limit is {max_length}")
    words: dict[str, str] = {}

    def disguise(match: re.Match[str]) -> str:
        # Python must not see the user's words: `lambda` is a fine name for a parameter.
        placeholder = f"_{len(words)}"
        words[placeholder] = match[0]
        return f" {placeholder} "

    source = re.sub(f"{_NUMBER}|{name_pattern}", disguise, " ".join(text.translate(_TYPOGRAPHY).split()))
    try:
        if "#" in source:
            raise SyntaxError
        return _Reader(words, names, is_long=max_length > MAX_LENGTH).read(
            ast.parse(source.strip(), mode="eval").body, 0
        )
    except PbmorError as error:
        raise PbmorError(f"in {_quoted(text)}: {error}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise PbmorError(
            f"cannot read {_quoted(text)}: check its brackets (at most {MAX_DEPTH} deep) and write products with *"
        ) from None


@functools.lru_cache(maxsize=256)  # a file may repeat one by aliases
def constant(text: str) -> float:
    """The value of an expression without names, such as exp(-3)."""
    return float(evaluate(parse(text, []), {}))


def evaluate(tree: Tree, values: Mapping[str, np.ndarray]) -> Any:
    if isinstance(tree, str):
        return values[tree]
    if not isinstance(tree, tuple):
        return tree
    return function_of(tree[0])(*(evaluate(operand, values) for operand in tree[1:]))


def function_of(operation: str | Table) -> Callable[..., Any]:
    """Return what computes that operation on arrays."""
    return operation if isinstance(operation, Table) else OPERATIONS[operation]


def balanced(operation: str, operands: Sequence[Tree]) -> Tree:
    """Join the operands two by two, so that the tree's depth grows only with the logarithm of their number."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return (operation, balanced(operation, operands[:half]), balanced(operation, operands[half:]))


def size_of(tree: Tree) -> int:
    """Return the number of its operations, names and numbers."""
    return 1 + sum(map(size_of, tree[1:])) if isinstance(tree, tuple) else 1


def lookups_in(tree: Tree) -> list[tuple[Table, Tree]]:
    """Return each call of a table, as the table and its operand."""
    return list(dict.fromkeys(part for part in parts_of(tree) if isinstance(part[0], Table)))


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def parts_of(tree: Tree) -> Iterator[Operation]:
    """Yield every operation in the tree."""
    if isinstance(tree, tuple):
        yield tree
        for operand in tree[1:]:
            yield from parts_of(operand)


def substituted(tree: Tree, meanings: Mapping[str, Tree]) -> Tree:
    """Return the tree with those names replaced."""
    if isinstance(tree, tuple):
        return (tree[0], *(substituted(operand, meanings) for operand in tree[1:]))
    return meanings.get(tree, tree) if isinstance(tree, str) else tree


def rewritten(tree: Tree, rewrite: Callable[[Operation], Tree]) -> Tree:
    """Return the tree with that function applied to every operation, the innermost first."""
    if not isinstance(tree, tuple):
        return tree
    return rewrite((tree[0], *(rewritten(operand, rewrite) for operand in tree[1:])))


@np.errstate(all="ignore")
def folded(tree: Tree) -> Tree:
    """Return the tree with its constant parts worked out."""
    return rewritten(tree, lambda part: part if names_in(part) else float(evaluate(part, {})))


def to_text(tree: Tree) -> str:
    """Text that parses back to the same tree."""
    if isinstance(tree, str):
        return tree
    if not isinstance(tree, tuple):
        return repr(float(tree)).removesuffix(".0")
    operands = [to_text(operand) for operand in tree[1:]]
    if not _is_infix(tree):
        return f"{getattr(tree[0], 'name', tree[0])}({', '.join(operands)})"
    return f" {tree[0]} ".join(
        f"({text})" if text.startswith("-") or _is_infix(operand) else text
        for operand, text in zip(tree[1:], operands, strict=True)
    )


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _is_infix(tree: Tree) -> bool:
    return isinstance(tree, tuple) and tree[0] in ("+", "-", "*", "/", "**")


def _chained_terms(node: ast.expr) -> list[ast.expr]:
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        terms.append(node.right)
        node = node.left
    return [node, *reversed(terms)]


class _Reader:
    def __init__(self, words: Mapping[str, str], names: Collection[str], *, is_long: bool) -> None:
        self.words = words
        self.names = names
        self.tables = tables_of(names)
        self.is_long = is_long  # then a sum may chain any number of terms

    def read(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise PbmorError(f"it is nested more than {MAX_DEPTH} deep, or chains that many terms without brackets")
        tree = self._node(node, functools.partial(self.read, depth=depth + 1))
        if size_of(tree) > MAX_NODES:
            raise PbmorError(f"it expands to more than {MAX_NODES} operations")
        if names_in(tree):
            return tree
        with np.errstate(all="ignore"):
            value = float(evaluate(tree, {}))
        if not math.isfinite(value):
            raise PbmorError("a constant part is not a finite number")
        return value

    def _node(self, node: ast.expr, read: Callable[[ast.expr], Tree]) -> Tree:
        match node:
            case ast.Name(id=placeholder):
                return self._word(self.words[placeholder])
            case ast.UnaryOp(op=ast.UAdd()):
                return read(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return ("*", -1.0, read(node.operand))
            case ast.BinOp(op=ast.Add(), left=ast.BinOp(op=ast.Add())) if self.is_long:
                return balanced("+", [read(term) for term in _chained_terms(node)])
            case ast.BinOp(op=operator) if type(operator) in _BINARY:
                return (_BINARY[type(operator)], read(node.left), read(node.right))
            case ast.Call(func=ast.Name(id=placeholder), keywords=[]):
                return self._call(self.words[placeholder], [read(argument) for argument in node.args])
            case ast.Compare() if len(node.ops) <= 2:
                sides = [read(side) for side in (node.left, *node.comparators)]
                tests = list(map(self._comparison, node.ops, sides, sides[1:]))
                return tests[0] if len(tests) == 1 else ("*", *tests)
            case ast.BinOp(op=ast.MatMult()):
                raise PbmorError("a formula cannot multiply matrices: save the product as a matrix of its own")
        raise PbmorError("only numbers, names, + - * / ^, comparisons and the usual functions are allowed")

    def _word(self, word: str) -> Tree:
        if re.fullmatch(_NUMBER, word):
            return float(word)
        if word in self.names:
            return word
        if word in CONSTANTS:
            return CONSTANTS[word]
        raise PbmorError(f"unknown name '{word}'; {suggestion(word, self.names)}")

    def _call(self, word: str, arguments: list[Tree]) -> Tree:
        if word in self.tables:
            if len(arguments) != 1:
                raise PbmorError(f"the table {word} takes 1 argument, not {len(arguments)}")
            return (self.tables[word], *arguments)
        if not is_built_in(word):
            raise PbmorError(f"unknown function '{word}'; {suggestion(word, {*_FUNCTIONS, *self.tables})}")
        name = _SYNONYMS.get(word.lower(), word.lower())
        if name in _OF_ANY_NUMBER:
            if len(arguments) < (1 if self.is_long else 2):  # a list of copies may have only one
                raise PbmorError(f"{word} takes 2 arguments or more, not {len(arguments)}")
            return _OF_ANY_NUMBER[name](arguments)
        count = _ARGUMENT_COUNTS.get(name, 1)
        if len(arguments) != count:
            raise PbmorError(f"{word} takes {count} argument(s), not {len(arguments)}")
        return _SHORTHANDS[name](*arguments) if name in _SHORTHANDS else (name, *arguments)

    @staticmethod
    def _comparison(operator: ast.cmpop, left: Tree, right: Tree) -> Tree:
        if isinstance(operator, ast.Lt | ast.LtE):
            left, right = right, left
        if isinstance(operator, ast.GtE | ast.LtE):
            return ("step", ("-", left, right))
        if isinstance(operator, ast.Gt | ast.Lt):
            return ("-", 1.0, ("step", ("-", right, left)))
        raise PbmorError("the comparisons are < <= > >=")
