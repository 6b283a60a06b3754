"""`BilinearSystem.foster` and `cauer`."""

import os
from collections.abc import Sequence
from pathlib import Path

from pbmor.api.operating_point import at_operating_point
from pbmor.checks import whole_number
from pbmor.errors import PbmorError, suggestion
from pbmor.identification.networks import MAX_TERMS, Network, cauer_of, foster_fit
from pbmor.inputs.columns import column_named
from pbmor.io.export.thermal_network import checked_network_path, write_network
from pbmor.system.parameters import PointLike
from pbmor.system.ports.names import bare_names
from pbmor.system.system import System, input_labels, output_labels
from pbmor.system.time_scales import TimeScaleLike, checked_time_scale


def network(
    system: System,
    p: PointLike,
    terms: int,
    *,
    is_ladder: bool,
    input: str | int,
    output: str | int,
    inputs: object,
    time_scale: TimeScaleLike | None,
    subcircuit: str | os.PathLike[str] | None,
) -> Network:
    """See `BilinearSystem.foster`."""
    if whole_number(terms, "terms") > MAX_TERMS:
        raise PbmorError(f"terms must be at most {MAX_TERMS}, not {terms}")
    path = None if subcircuit is None else checked_network_path(Path(subcircuit))
    j = _number(input, input_labels(system), "input")
    i = _number(output, output_labels(system), "output")
    at = at_operating_point(system, p, inputs)
    port = System.of(E=at.E, A=at.A, B=at.B[:, [j]], C=at.C[[i]], D=at.D[[i]][:, [j]])
    if time_scale is None:
        time_scale = system.provenance.get("options", {}).get("time_scale") or system.time_scale
    shortest, longest = (None, None) if time_scale is None else checked_time_scale(time_scale)
    fit = foster_fit(port, terms, shortest if shortest != longest else None, longest)
    result = cauer_of(fit.network) if is_ladder else fit.network
    if path:
        about = f"{output_labels(system)[i]} per {input_labels(system)[j]}"
        where = f", at {system.parameters.describe(system.parameters.point(p))}" * bool(system.parameters)
        accuracy = f"It is within {fit.error:.2%} from t = {fit.shortest:.3g} to {fit.longest:.3g}."
        write_network(path, result.R, result.C, is_ladder=is_ladder, notes=[f"{about}{where}.", accuracy])
    return result


def _number(given: str | int, labels: Sequence[str], kind: str) -> int:
    if not isinstance(given, str):
        if whole_number(given, kind, least=0) >= len(labels):
            raise PbmorError(f"{kind} counts from 0, and the model has {len(labels)}")
        return given
    number = column_named(given, labels, kind)
    if number is None:
        raise PbmorError(f"unknown {kind} '{given}'; {suggestion(given, bare_names(labels))}")
    return number
