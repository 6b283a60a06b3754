"""The form of the full model that methods work on, and that is projected."""

from pbmor.analysis.penalties import softened
from pbmor.analysis.scaling import well_scaled
from pbmor.analysis.second_order import in_energy_form
from pbmor.system.remembered import remembered
from pbmor.system.system import System

_energy_form = remembered(in_energy_form)


def working_model(fom: System) -> System:
    """In good units, in energy form if it is mechanical, and with no penalty firmer than a reduced model can hold."""
    return well_scaled(softened(_energy_form(fom)), for_projection=True)
