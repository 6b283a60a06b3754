"""The form of the full model that methods work on, and that is projected."""

from weakref import WeakKeyDictionary

from pbmor.analysis.penalties import softened
from pbmor.analysis.scaling import well_scaled
from pbmor.analysis.second_order import in_energy_form
from pbmor.system.system import System

_energy_forms: WeakKeyDictionary[System, System | None] = WeakKeyDictionary()


def working_model(fom: System) -> System:
    """In good units, in energy form if it is mechanical, and with no penalty firmer than a reduced model can hold."""
    if fom not in _energy_forms:
        _energy_forms[fom] = in_energy_form(fom)
    return well_scaled(softened(_energy_forms[fom] or fom), for_projection=True)
