"""A model in a few lines, from what it already knows. Nothing is solved."""

import html
from collections.abc import Iterator

import numpy as np

from pbmor.linalg.arrays import stored_entries
from pbmor.system.system import System, named_matrices
from pbmor.system.terms.affine import AffineMatrix
from pbmor.system.terms.table import VECTOR_NAMES
from pbmor.wording import counted

Fact = tuple[str, str]

_STABILITY_DETAILS = ("unstable_share", "rightmost_pole", "stable")
_MOST_NAMES = 12


def structure_facts(system: System) -> Iterator[Fact]:
    yield "order", f"{system.order} ({'sparse' if system.A.sparse else 'dense'})"
    if "parts" in system.provenance:
        yield "parts", _signals(len(system.provenance["parts"]), tuple(system.provenance["parts"]))
    yield "inputs", _signals(system.inputs, system.input_names)
    yield "outputs", _signals(system.outputs, system.output_names)
    coupled = [system.input_names[j] if system.input_names else str(j + 1) for j in system.bilinear_inputs]
    is_linear = not (system.is_nonlinear or system.named_inputs)
    yield "bilinear inputs", ", ".join(coupled) or ("none: the model is linear" if is_linear else "none")
    if system.named_inputs:
        yield "in coefficients", _signals(len(system.named_inputs), system.named_inputs)
    if system.has("H"):
        entries = sum(np.count_nonzero(stored_entries(term.matrix)) for term in system.H.terms)
        yield "quadratic term", f"H has {entries:,} {'entry' if entries == 1 else 'entries'}"
    for law in system.pointwise:
        yield "pointwise law", f"{law.expression.text}, at {counted(law.points, 'point')}"
    for name, (points, _) in system.tables.items():
        yield "table", f"{name}, with {counted(len(points), 'point')} from {points[0]:g} to {points[-1]:g}"
    if system.is_second_order:
        yield "form", f"second order, with {counted(system.order // 2, 'coordinate')}"
    offsets = [name for name in VECTOR_NAMES if system.has(name)]
    if offsets:
        yield "offsets", ", ".join(offsets)
    if system.constant_states:
        yield "constant states", f"{system.constant_states}, for the full model's x0, which adds to the terms below"
    if system.basis is not None:
        yield "field", counted(system.basis.shape[0], "state")
    if system.is_reduced:
        orders = " and ".join(str(one.order) for one in system.richer)
        yield "error estimate", f"from richer models, of order {orders}" if orders else "none"
    if system.mesh is not None:
        yield "mesh", counted(len(system.mesh.points), "point")
    for name, (low, high, scale) in system.parameters.items():
        yield "parameter", f"{name} in [{low:g}, {high:g}], {scale} scale"
    for name, matrix in named_matrices(system).items():
        if matrix.parameters:
            yield f"terms of {name}", _coefficients(matrix)


def origin_facts(system: System) -> Iterator[Fact]:
    for key, value in system.provenance.items():
        if isinstance(value, str | int | float) and key not in _STABILITY_DETAILS:
            yield key.replace("_", " "), f"{value:.3g}" if isinstance(value, float) else str(value)
    yield from (("assumed", text) for text in system.provenance.get("assumed", {}).values())
    yield from (("source", name) for name in system.provenance.get("source", {}))
    yield from (("warning", text) for text in system.provenance.get("warnings", []))


def summary_html(system: System) -> str:
    is_bilinear = system.bilinear_inputs or system.named_inputs
    title = "Quadratic system" if system.has("H") else "Bilinear system" if is_bilinear else "Linear system"
    title = "Nonlinear system" if system.pointwise else title
    full_order = system.provenance.get("full_order")
    if isinstance(full_order, int):
        title += f", reduced from {full_order:,} to {system.order:,} states"
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{_as_text(label)}</th><td {left}>{_as_text(text)}</td></tr>"
        for label, text in (*structure_facts(system), *origin_facts(system))
    )
    return f"<div><strong>{title}</strong><table>{rows}</table></div>"


def _as_text(text: str) -> str:
    """A notebook would set whatever stands between two dollar signs in one element as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _signals(count: int, names: tuple[str, ...] | None) -> str:
    return f"{count}: {', '.join(names[:_MOST_NAMES])}{', ...' * (count > _MOST_NAMES)}" if names else str(count)


def _coefficients(matrix: AffineMatrix) -> str:
    plain = [theta.text for theta, _ in matrix.terms if theta.weights is None]
    sums = len(matrix.terms) + len(matrix.loads) - len(plain)
    return "; ".join(plain + [counted(sums, "weighted sum")] * bool(sums))
