"""The models that a config can name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pbmor.api.holder import held_by
from pbmor.connection.wiring import Wiring
from pbmor.errors import PbmorError, suggestion
from pbmor.io.load import model_files, read_system, read_wiring
from pbmor.io.variables import located
from pbmor.models import advection_diffusion, battery, burgers, heat_sink, hot_plate, rc_ladder
from pbmor.models.rc import Form
from pbmor.reduction.method import Options, keyword_options
from pbmor.study.config import meanings
from pbmor.study.config.options import checked_options
from pbmor.system.system import System


class Source(NamedTuple):
    """`original` builds the nonlinear model that this one approximates.

    `cells` is given for the advection-diffusion model, whose mesh the report draws. `meanings` says what the
    parameters, inputs and outputs stand for. `wiring` reads the parts, if the model is a connection.
    """

    build: Callable[[], System]
    files: list[Path]
    original: Callable[[], System] | None = None
    cells: int | None = None
    meanings: Mapping[str, str] = {}
    wiring: Callable[[], Wiring | None] = lambda: None


def _rc_ladder(*, nodes: int = 200, form: Form = "carleman") -> Source:
    original = (lambda: held_by(rc_ladder(nodes, "quadratic"))) if form == "carleman" else None
    return Source(lambda: held_by(rc_ladder(nodes, form)), [], original=original, meanings=meanings.RC_LADDER)


def _burgers(*, nodes: int = 1000) -> Source:
    return Source(lambda: held_by(burgers(nodes)), [], meanings=meanings.BURGERS)


def _advection_diffusion(*, cells: int = 10) -> Source:
    return Source(lambda: held_by(advection_diffusion(cells)), [], cells=cells, meanings=meanings.ADVECTION_DIFFUSION)


def _heat_sink(*, refine: int = 2, x0: float = 0.0) -> Source:
    return Source(lambda: held_by(heat_sink(refine).replaced(x0=x0)), [], meanings=meanings.HEAT_SINK)


def _battery(*, cells: int = 24, grid: int = 6) -> Source:
    return Source(lambda: held_by(battery(cells, grid)), [], meanings=meanings.BATTERY)


def _hot_plate(*, grid: int = 24, layers: int = 6) -> Source:
    return Source(lambda: held_by(hot_plate(grid, layers)), [], meanings=meanings.HOT_PLATE)


BUILT_IN: dict[str, Callable[..., Source]] = {
    "rc_ladder": _rc_ladder,
    "advection_diffusion": _advection_diffusion,
    "heat_sink": _heat_sink,
    "burgers": _burgers,
    "battery": _battery,
    "hot_plate": _hot_plate,
}


def model_source(setting: Options, folder: Path) -> Source:
    name = setting.get("name")
    options = {key: value for key, value in setting.items() if key != "name"}
    if not isinstance(name, str):
        raise PbmorError("give the name of a built-in model or of a file, or a mapping with that under 'name'")
    if name in BUILT_IN:
        return BUILT_IN[name](**checked_options(keyword_options(BUILT_IN[name]), options))
    path = located(name, folder)
    if not path.suffix and not path.exists():
        raise PbmorError(f"'{name}' is neither a file nor a built-in model; {suggestion(name, BUILT_IN)}")
    if options:
        raise PbmorError(f"a model from a file takes no options, but got {', '.join(options)}")
    return Source(lambda: read_system(path), model_files(path), wiring=lambda: read_wiring(path))
