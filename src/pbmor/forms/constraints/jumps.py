"""Let the constraints that remain in a simulation follow the jumps of its inputs."""

from pbmor.forms.constraints.semi_explicit import constraint_count
from pbmor.forms.form import Form
from pbmor.inputs.forcing import Forcing
from pbmor.inputs.settling import with_settling
from pbmor.system.parameters import Point
from pbmor.system.system import System


class _SettlingForm(Form):
    def inputs(self, forcing: Forcing, point: Point) -> Forcing:
        return forcing.mapped(with_settling)


def with_time_to_settle(system: System) -> Form | None:
    """Rewrite only the inputs of a semi-explicit system."""
    return _SettlingForm(system) if constraint_count(system) else None
