"""The paper's two models, a heat sink, a battery pack, a hot plate, Burgers' equation, a controller, and builders."""

from pbmor.models.advection import advection_diffusion
from pbmor.models.battery_pack import battery
from pbmor.models.burgers_flow import burgers
from pbmor.models.controller import pi_controller
from pbmor.models.fins import heat_sink
from pbmor.models.quadratic import carleman
from pbmor.models.quadrature_points import quadrature
from pbmor.models.rc import rc_ladder
from pbmor.models.structure import second_order
from pbmor.models.wafer_heater import hot_plate

__all__ = [
    "advection_diffusion",
    "battery",
    "burgers",
    "carleman",
    "heat_sink",
    "hot_plate",
    "pi_controller",
    "quadrature",
    "rc_ladder",
    "second_order",
]
