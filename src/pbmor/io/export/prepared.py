"""The model as the FMU, CasADi and SPICE take it: in good units, and with any constraints last."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbmor.errors import PbmorError
from pbmor.forms.constraints.chains import newton_steps
from pbmor.forms.constraints.semi_explicit import differential_order
from pbmor.forms.prepare import Purpose, prepare
from pbmor.inputs.forcing import Forcing
from pbmor.io.export.patterns import LARGEST_BLOCK, block_labels
from pbmor.linalg.arrays import stored_entries
from pbmor.simulation.general import GeneralSimulator
from pbmor.simulation.runs import Runs
from pbmor.spectrum.slow_poles import SlowPoles
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.input_range import resting_input, starting_inputs
from pbmor.system.linear_part import linear_part
from pbmor.system.system import System, stored_matrices

MAX_ORDER = 20_000
_LEVELS = 8  # of the run that finds the states' sizes
_ROUGH = 1e-2  # its tolerance
_SETTLING = 3  # time constants
_FAINTEST = 1e-3  # of the largest state in good units. A smaller one counts as that large


@dataclass(frozen=True)
class Prepared:
    """The first `with_mass` states of `system` are the exported ones, once they are multiplied by `units`.

    Without constraints, those are the states of the given model.
    """

    given: System
    system: System
    units: np.ndarray  # (order,)
    with_mass: int

    @classmethod
    def of(cls, given: System, what: str) -> "Prepared":
        """`what` names the result in messages."""
        require_affine_source(given)
        if given.order > MAX_ORDER or np.bincount(block_labels(given)).max() > LARGEST_BLOCK:
            raise PbmorError(
                f"the model has {given.order:,} states; the limit for {what} is {LARGEST_BLOCK} in each part that E "
                f"couples, and {MAX_ORDER:,} in all: reduce it first"
            )
        form = prepare(given, Purpose.EXPORT)
        assert form.system.basis is not None  # it leads back to the given states
        with_mass = differential_order(form.system)
        units = form.system.basis.diagonal() if with_mass == given.order else np.ones(given.order)
        return cls(given=given, system=form.restore(form.system), units=units, with_mass=with_mass)

    @cached_property
    def newton_steps(self) -> int:
        """How many steps of Newton's method meet the constraints."""
        return newton_steps(self.system, self.with_mass)

    @cached_property
    def horizon(self) -> float:
        """The length of a usual run: the time scale, or else a few of the slowest time constants."""
        rate = None
        if not self.given.longest_time:
            with contextlib.suppress(PbmorError):
                form = linear_part(prepare(self.system, Purpose.ANALYSIS).system)
                rate = SlowPoles(Matrices.at_centre(form), resting_input(form), has_chains=False).slowest_rate
        return self.given.longest_time or float(f"{_SETTLING / rate if rate else 1:.0e}")

    @cached_property
    def centre(self) -> Matrices:
        """The matrices of `system` at the centre of the parameters' ranges, under the inputs that it starts with."""
        return Matrices(self.system, self.system.parameters.centre(), u=starting_inputs(self.system))

    @cached_property
    def start(self) -> np.ndarray:
        """The initial state of `system`, at the centre of the parameters' ranges."""
        return Matrices.at_centre(self.system).x0

    @property
    def input_range(self) -> np.ndarray:
        """The declared one, or else from 0 to 1."""
        declared = self.system.input_range
        return np.tile([0, 1], (self.system.inputs, 1)) if declared is None else declared

    @cached_property
    def sizes(self) -> np.ndarray:
        """How large each state of `system` gets under random steps of the inputs, rounded to a power of two."""
        system = self.system
        sizes = np.abs(self.start)
        low, high = self.input_range.T
        edges = np.linspace(0, self.horizon, _LEVELS + 1)
        levels = np.random.default_rng(0).random((_LEVELS, len(low)))
        forcing = Forcing.of_levels(np.linspace(0, self.horizon, 8 * _LEVELS), edges, low + levels * (high - low))
        with contextlib.suppress(PbmorError):  # any sizes will do for a model that cannot take these inputs
            run = Runs.under(forcing, system.parameters.centre()[None])
            states = GeneralSimulator(system, Purpose.STATES)(run, _ROUGH).outputs[0]
            sizes = np.fmax(sizes, np.abs(states).max(axis=0))
        return 2.0 ** np.round(np.log2(np.maximum(sizes, _FAINTEST * sizes.max() or 1.0)))

    @property
    def nominal(self) -> np.ndarray:
        """The sizes of the exported states."""
        return (self.units * self.sizes)[: self.with_mass]


def require_affine_source(system: System) -> None:
    """Raise an error if B cannot be written as a sum of terms."""
    if system.B.loads:
        raise PbmorError("B has a source term with no affine form: export a reduced model, which has one")


def number_count(system: System) -> int:
    """Return how many entries its matrices hold."""
    return sum(stored_entries(M).size for M in stored_matrices(system))
