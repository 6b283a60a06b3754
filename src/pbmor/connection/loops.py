"""The order in which signals follow from each other, and the loops that feedthroughs close among them."""

import graphlib
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pbmor.connection.parts import kind_and_name
from pbmor.connection.summands import READING, Summand, readings_in, summands_of, total
from pbmor.errors import PbmorError
from pbmor.expressions.syntax import Tree, names_in, substituted
from pbmor.linalg.arrays import as_graph

_LARGEST_SOLVED = 32  # signals. The solution of a loop makes each depend on all that enters it
_SINGULAR = 1e-12  # the distance of a loop's gain from 1
_MOST_NAMED = 8


def in_order(definitions: Mapping[str, Tree]) -> Iterator[list[str]]:
    """Yield the signals after those that they name. Those that name each other come together."""
    symbols = list(definitions)
    number = {symbol: k for k, symbol in enumerate(symbols)}
    needs = [(k, number[name]) for k, tree in enumerate(definitions.values()) for name in _signals_in(tree, number)]
    needing, needed = np.reshape(needs, (-1, 2)).astype(int).T
    graph = sp.csr_array((np.ones(len(needs)), (needing, needed)), shape=(len(symbols), len(symbols)))
    labels = connected_components(as_graph(graph), connection="strong")[1].tolist()
    members = defaultdict(list)
    for symbol, label in zip(symbols, labels, strict=True):
        members[label].append(symbol)
    sorter = graphlib.TopologicalSorter(dict.fromkeys(members, ()))
    for one, other in needs:
        if labels[one] != labels[other]:
            sorter.add(labels[one], labels[other])
    return (members[label] for label in sorter.static_order())


def solved(loop: Mapping[str, Tree]) -> dict[str, Tree] | None:
    """Return the signals of a linear loop without each other, or None if it is long or its gains are no numbers."""
    # As readings, the loop's signals stand out in the summands.
    unknowns = {symbol: f"{READING}loop {k}" for k, symbol in enumerate(loop)}
    number = {name: k for k, name in enumerate(unknowns.values())}
    gains = sp.lil_array((len(loop), len(loop)))
    entering: list[list[Summand]] = []
    has_plain_gains = len(loop) <= _LARGEST_SOLVED
    for k, tree in enumerate(loop.values()):
        entering.append([])
        for one in summands_of(substituted(tree, unknowns)):
            if not number.keys() & readings_in(one.of_state):
                entering[k].append(one)
            elif one.is_nonlinear:
                raise nonlinear_loop(described(list(loop)))
            else:
                gains[k, number[str(one.of_state)]] += one.scale
                has_plain_gains &= not one.factors
    if not has_plain_gains:
        return None
    if np.abs(np.linalg.eigvals(gains.toarray()) - 1).min() < _SINGULAR:
        raise singular_loop(described(list(loop)))
    inverse = np.linalg.inv(np.eye(len(loop)) - gains.toarray()).tolist()
    sums = [total(one) for one in entering]
    return {
        symbol: total(summands_of(total(Summand(weight, (tree,)) for weight, tree in zip(row, sums, strict=True))))
        for symbol, row in zip(loop, inverse, strict=True)
    }


def described(symbols: list[str]) -> str:
    """Return the first few of those signals, as the user calls them."""
    names = list(dict.fromkeys(kind_and_name(symbol)[1] for symbol in symbols))
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


def nonlinear_loop(through: str) -> PbmorError:
    """Return the error for a loop that may have several solutions."""
    return PbmorError(
        f"the loop through {through} is nonlinear, and nothing in it has a mass to delay it: "
        "put a short lag into it, such as a sensor's"
    )


def singular_loop(through: str) -> PbmorError:
    """Return the error for a loop that has no one solution."""
    return PbmorError(f"the loop through {through} has the gain 1 and no mass, so its signals are not determined")


def _signals_in(tree: Tree, signals: Mapping[str, int]) -> list[str]:
    return sorted(name for name in names_in(tree) if name in signals)
