"""Reduce a connection by reducing each of its distinct parts once. That is far quicker than reducing it whole."""

from collections.abc import Mapping

from pbmor.connection.connected import connected
from pbmor.connection.wiring import Wiring
from pbmor.io.files import naming
from pbmor.reduction.method import Options
from pbmor.reduction.pipeline import reduced
from pbmor.system.system import System

SMALL_ORDER = 10  # up to it a part stays as it is, as a controller or a lumped mass does


def parts_to_reduce(wiring: Wiring) -> dict[str, System]:
    """Return the distinct parts that are neither small nor reduced already, by their names."""
    return {name: one for one, name in wiring.systems().items() if one.order > SMALL_ORDER and not one.is_reduced}


def options_for_part(options: Options, full_order: int) -> Options:
    """Return the options with an order that the part can have."""
    return {**options, "order": min(options["order"], full_order)} if options.get("order") else options


def reduced_part(name: str, part: System, method: str, options: Options) -> System:
    """Return the reduced model of one part."""
    with naming(f"the part {name}"):
        return reduced(part, method, options_for_part(options, part.order))


def with_reduced_parts(wiring: Wiring, roms: Mapping[str, System]) -> System:
    """Return the connection of those reduced parts and the others. Its errors count from the parts as they were."""
    others = {one: one.with_(richer=(one,)) for one in wiring.systems() if one.is_reduced and not one.richer}
    others |= {part: roms[name] for name, part in parts_to_reduce(wiring).items()}
    return connected(wiring.with_systems(others))


def reduced_by_parts(wiring: Wiring, method: str, options: Options) -> System:
    """Reduce the parts one after the other, and connect them."""
    roms = {name: reduced_part(name, part, method, options) for name, part in parts_to_reduce(wiring).items()}
    return with_reduced_parts(wiring, roms)
