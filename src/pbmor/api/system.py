"""The public system type. Its methods import their layer when they are called, so that none pays for the others."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from pbmor.api.holder import SystemHolder, held_by, hold
from pbmor.inputs.signals import ConstantsLike, InputsLike
from pbmor.progress.tasks import long_task
from pbmor.system.evaluation.matrices import Matrices
from pbmor.system.parameters import PointLike, PointsLike, RangeLike
from pbmor.system.ports.names import NamesLike
from pbmor.system.system import System
from pbmor.system.terms.affine import TermLike

if TYPE_CHECKING:
    from pbmor.api.stepper import Stepper

_QUICK_ORDER = 1000  # up to it, starting a thread for progress would cost more than a transfer function does


class BilinearSystem(SystemHolder):
    """A parametric bilinear system, perhaps with quadratic terms and pointwise laws, full or reduced.

    ::

        E(p) x' = A(p) x + H(p) (x kron x) + sum_j N_j(p) x u_j + B(p) u + f(p),      x(0) = x0(p),
              y = C(p) x + D(p) u.

    Each matrix is an array, a sparse matrix, or ``{coefficient: matrix}`` for a sum whose coefficients are
    expressions in the parameters. All entries are real.
    A coefficient of A, N, B, C, D or f may also name inputs, as in ``A={"-flow**0.8": F}, f={"flow*T_in": b}``.
    Each argument may be assigned later, as in ``system.time_scale = 5``, which changes the model as `replaced` would.

    Parameters
    ----------
    A : matrix of shape (order, order)
        If it is sparse, E and N are stored sparse too.
    B : matrix of shape (order, inputs), optional
        A vector may lie either way. Without B, `input_names` says how many inputs there are.
    C : matrix of shape (outputs, order)
        A vector may lie either way.
    N : sequence of matrices of shape (order, order), optional
        One per input, with None for zero. Without N the system is linear.
    E : matrix of shape (order, order), optional
        The identity by default. It may be singular, if the index is 1.
    D : matrix of shape (outputs, inputs), optional
        Zero by default.
    H : matrix of shape (order, order**2), optional
        Column ``j * order + k`` weighs x_j x_k. It need not be symmetric, and a sparse H stays sparse.
    f : vector of shape (order,), optional
        A constant source.
    x0 : vector of shape (order,), optional
        The initial state. A single number holds for every state, as in ``x0=20`` or ``x0={"T0": 1}``. States without
        mass follow from the others, whatever x0 says.
    pointwise : sequence of dicts, optional
        Nonlinear laws, as in ``[{"law": "-eps*(T**4 - T_wall**4)", "of": {"T": Q}, "into": P}]``. Each adds
        ``into @ law`` to E x'. A name under "of" stands for that matrix, of shape (points, order), times x. The law is
        an expression in those names, the parameters and the inputs, and acts on one point at a time.
    parameters : dict, optional
        Maps each name to its range, ``(low, high)`` or ``(low, high, "log")``. The scale sets how samples are spread.
    tables : dict, optional
        Maps each name to a pair ``(points, values)``, whose points ascend. Any coefficient or law may then call it, as
        in ``"k_steel(T)*slope"``. It is linear between its points, and holds its first and last value beyond them.
    input_range : float or array, optional
        Tells `reduce` how hard the system will be driven: a size a for [-a, a], one ``(low, high)`` for all inputs,
        or one such pair per input. Stability is judged within it, and a reduced model warns outside it.
    time_scale : float or (shortest, longest), optional
        The rough length of a simulation, or the range of such lengths, which `reduce` makes the model for.
    input_names, output_names : sequence of str, optional
        One for each, perhaps with its unit, as in ``"power [W]"``. Tables and plots use them, a reduced model inherits
        them, and named columns of inputs go by them. A coefficient calls an input by what stands before its unit.

    Attributes
    ----------
    order : int
        The number of states.
    inputs : int
        The number of inputs.
    outputs : int
        The number of outputs.
    parameters : mapping
        From each name to ``(low, high, scale)``, in declared order.
    pointwise : tuple
        The laws, each with the keys "law", "of" and "into".
    is_second_order : bool
        Whether it is from `pbmor.models.second_order`, or reduced from such a model.
    provenance : dict
        Where the model came from, and what the method that reduced it found.

    References
    ----------
    A. Carracedo Rodriguez, S. Gugercin and J. Borggaard, "Interpolatory model reduction of parameterized bilinear
    dynamical systems".

    Examples
    --------
    Two masses that exchange heat. The input is a heater, and the parameter k their contact.

    >>> import numpy as np, pbmor
    >>> contact = np.array([[-1, 1], [1, -1]])
    >>> system = pbmor.BilinearSystem(A={"k": contact, "1": -np.eye(2)}, B=[1, 0], C=[0, 1], parameters={"k": (1, 9)})
    >>> system.order, system.inputs, system.outputs
    (2, 1, 1)
    """

    def __init__(
        self,
        *,
        A: TermLike,
        B: TermLike | None = None,
        C: TermLike,
        N: Sequence[TermLike | None] | TermLike | None = None,
        E: TermLike | None = None,
        D: TermLike | None = None,
        H: TermLike | None = None,
        f: TermLike | None = None,
        x0: TermLike | None = None,
        pointwise: Sequence[Mapping[str, Any]] | None = None,
        parameters: Mapping[str, RangeLike] | None = None,
        tables: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        input_range: ArrayLike | None = None,
        time_scale: float | tuple[float, float] | None = None,
        input_names: NamesLike | None = None,
        output_names: NamesLike | None = None,
    ) -> None:
        system = System.of(
            A=A,
            B=B,
            C=C,
            N=N,
            E=E,
            D=D,
            H=H,
            f=f,
            x0=x0,
            pointwise=pointwise,
            parameters=parameters,
            tables=tables,
            input_range=input_range,
            time_scale=time_scale,
            input_names=input_names,
            output_names=output_names,
        )
        hold(self, system)

    def replaced(self, **changes: object) -> Self:
        """A copy with some of the constructor's arguments changed, and with no provenance.

        Parameters
        ----------
        **changes
            Any arguments of the constructor.

        Returns
        -------
        BilinearSystem
            It shares the unchanged matrices, and keeps any fast solver that still applies.

        Examples
        --------
        >>> import pbmor
        >>> pbmor.BilinearSystem(A=-1, B=1, C=1).replaced(time_scale=5).time_scale
        5.0
        """
        return self._holding(held_by(self).replaced(**changes))

    def terms(self) -> dict[str, Any]:
        """The model as the constructor takes it, so that ``BilinearSystem(**system.terms())`` is the same model.

        Returns
        -------
        dict
            Each matrix that is not zero is a dict ``{coefficient: matrix}`` of copies, and N is a list of those. Any
            laws, tables, parameters, ranges and names are there too. A second-order model comes in first-order form.
            A coefficient is its text. One that DEIM has made has no short text, and is an object that the constructor
            takes in its place. So is the whole B of a full model whose source has no affine form.

        Examples
        --------
        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A={"-k": 2, "1": -1}, B=1, C=1, parameters={"k": (1, 9)})
        >>> terms = system.terms()
        >>> terms["A"]
        {'-k': array([[2.]]), '1': array([[-1.]])}
        >>> terms["A"]["-k**2"] = [[0.5]]
        >>> pbmor.BilinearSystem(**terms).matrices(2).A
        array([[-7.]])
        """
        from pbmor.api.terms import constructor_arguments

        return constructor_arguments(held_by(self))

    def _repr_html_(self) -> str:
        from pbmor.api.summary import summary_html

        return summary_html(held_by(self))

    def matrices(self, p: PointLike = None, *, inputs: ConstantsLike | None = None) -> Matrices:
        """The matrices at one parameter point.

        Parameters
        ----------
        p : sequence or dict, optional
            The parameters' values, in declared order or by name. Leave it out if there are none.
        inputs : sequence or dict, optional
            A value for each input. Only coefficients that name inputs need them.

        Returns
        -------
        Matrices
            Has the attributes E, A, N (a list, one per input), B, C, D, H, f and x0.

        Examples
        --------
        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A={"-p^2": 1}, B=1, C=1, parameters={"p": (1, 5)})
        >>> system.matrices({"p": 3}).A
        array([[-9.]])
        """
        if inputs is None:
            return Matrices(held_by(self), held_by(self).parameters.point(p))
        from pbmor.api.operating_point import one_constant_input

        return Matrices(held_by(self), held_by(self).parameters.point(p), u=one_constant_input(held_by(self), inputs))

    def transfer_function(
        self,
        shifts: ArrayLike,
        p: PointLike = None,
        *,
        derivative: Literal["shifts", "jacobian", "hessian"] | None = None,
        symmetric: bool = False,
        inputs: ConstantsLike | None = None,
    ) -> np.ndarray:
        """The transfer function of the k-th subsystem, at k shifts.

        With K(s) = sE - A::

            X_1 = K(s_1)^-1 B,      X_k = K(s_k)^-1 [N_1 X_(k-1), ..., N_m X_(k-1)],      H_k = C X_k,

        and D is added to H_1, which is the transfer function of the linear part.

        Parameters
        ----------
        shifts : sequence of k complex numbers
            The arguments s_1, ..., s_k of one H_k. For a sweep over frequencies, see `frequency_response`.
        p : sequence or dict, optional
            The parameters' values, in declared order or by name.
        derivative : {"shifts", "jacobian", "hessian"}, optional
            The exact derivative by each shift, by each parameter, or by each pair of parameters.
        symmetric : bool, default False
            For two shifts, the symmetric form G_2(s_1, s_2): the output's part at exp((s_1 + s_2) t), halved. With the
            quadratic term H, there is no other form. Column ``a * inputs + b`` has input a at s_1, and b at s_2.
        inputs : sequence or dict, optional
            An operating point, as for `state_space`. The result is then H_1 of the linearisation there.

        Returns
        -------
        array of shape (outputs, inputs**k)
            A derivative has further axes in front: (k,), (parameters,) or (parameters, parameters).

        References
        ----------
        W. J. Rugh, "Nonlinear System Theory: The Volterra/Wiener Approach" (1981).

        Examples
        --------
        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A=-1, N=[2], B=1, C=1)
        >>> system.transfer_function([1])  # 1 / (s + 1)
        array([[0.5]])
        >>> system.transfer_function([1, 3])  # 2 / ((s_1 + 1) (s_2 + 1))
        array([[0.25]])
        """
        from pbmor.api.transfer import transfer_function

        with long_task("transfer_function", "setting up") if self.order > _QUICK_ORDER else contextlib.nullcontext():
            return transfer_function(held_by(self), shifts, p, derivative, symmetric=symmetric, inputs=inputs)

    def frequency_response(
        self, omega: ArrayLike, p: PointLike = None, *, inputs: ConstantsLike | None = None
    ) -> np.ndarray:
        """C (i omega E - A)^-1 B + D: how the linear part answers sine waves. H, N, f and x0 play no part.

        Parameters
        ----------
        omega : array of shape (frequencies,)
            In radians per unit of time. Each costs one factorisation.
        p : sequence or dict, optional
            The parameters' values, in declared order or by name.
        inputs : sequence or dict, optional
            An operating point, as for `state_space`. The result is then that of the linearisation there.

        Returns
        -------
        complex array of shape (frequencies, outputs, inputs)

        Examples
        --------
        >>> import pbmor
        >>> pbmor.BilinearSystem(A=-1, B=1, C=1).frequency_response([0, 1])[:, 0, 0]
        array([1. +0.j , 0.5-0.5j])
        """
        from pbmor.analysis.transfer.frequency_response import frequency_response
        from pbmor.api.operating_point import at_operating_point

        with long_task("frequency_response", "setting up"):
            return frequency_response(at_operating_point(held_by(self), p, inputs), omega)

    def simulate(
        self,
        inputs: InputsLike,
        times: ArrayLike,
        p: PointsLike = None,
        *,
        tolerance: float = 1e-5,
        x0: ArrayLike | None = None,
        derivative: Literal["jacobian"] | None = None,
        estimate: bool = False,
    ) -> Any:
        """The outputs over time, from the initial state at t = 0.

        Parameters
        ----------
        inputs : sequence, dict or DataFrame
            One signal per input: an expression in t, a number, a pair ``(times, values)`` of measurements that are
            joined by straight lines, or a function of t. A function is probed at 32,768 times, so write a shorter
            pulse as an expression. A dict or DataFrame gives its columns by the model's `input_names`, or as u1, u2,
            ..., or else in order; their times are a column or index named t, any column or index of dates, clock times
            or durations, any index of floats, or `times`.
        times : array of shape (times,)
            Where outputs are wanted, ascending from 0 or later. Durations count in seconds. Dates and clock times
            count from the inputs' first row if that has them too, and otherwise from the first of them.
        p : sequence, dict or Series; or a batch of those, or a DataFrame; optional
            The parameters' values, in declared order or by name. A batch is much faster than a loop.
        tolerance : float, default 1e-5
            Bounds the estimated relative L2 error of each sample's outputs, and of their change since t = 0.
        x0 : array of shape (order,) or (batch, order), optional
            Start from this state in place of the model's own, such as the last row of `states`. The time starts at 0.
        derivative : "jacobian", optional
            Return the outputs' derivatives by each parameter instead, from the exact sensitivity equations. The
            tolerance then holds for each parameter's. A given `x0` counts as independent of the parameters.
        estimate : bool, default False
            Return ``(y, error)``, where the error estimates the full model's y less this one's. It is the distance
            from a richer model that `pbmor.reduce` has kept, and is no bound. It needs the model's own x0.

        Returns
        -------
        array of shape (times, outputs), or (batch, times, outputs)
            A Jacobian has the shape (parameters, times, outputs), or (batch, parameters, times, outputs).

        Raises
        ------
        PbmorError
            If the index exceeds 1, or the simulation diverges.
            In a batch, a sample that diverges gives NaN and a warning.

        Warns
        -----
        PbmorWarning
            If an estimate cannot be trusted, since the richer model is out of its depth too. And if, at an output
            time, a reduced model is beyond the ends of a table, or a link beyond the range of a reduced part.

        References
        ----------
        Rodas5P, for most systems: G. Steinebach, BIT Numerical Mathematics 63 (2023).

        Examples
        --------
        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A={"-rate": 1}, B=1, C=1, parameters={"rate": (1, 2)})
        >>> system.simulate(["step(t - 1)"], [1, 2], p=[1]).round(3)
        array([[0.   ],
               [0.632]])
        >>> system.simulate(["sin(t)"], [0, 1, 2], p=[[1], [2]]).shape
        (2, 3, 1)
        >>> system.simulate([1], [50], p=[2], derivative="jacobian").round(4)  # of the steady state, 1 / rate
        array([[[-0.25]]])
        """
        from pbmor.api.simulate import simulate

        with long_task("simulate", "setting up"):
            return simulate(held_by(self), inputs, times, p, tolerance, x0, derivative=derivative, estimate=estimate)

    def states(
        self,
        inputs: InputsLike,
        times: ArrayLike,
        p: PointsLike = None,
        *,
        tolerance: float = 1e-5,
        x0: ArrayLike | None = None,
    ) -> np.ndarray:
        """The state over time. For a second-order model that is the positions, and then the velocities.

        Parameters
        ----------
        inputs, times, p, x0
            As for `simulate`.
        tolerance : float, default 1e-5
            Bounds the estimated relative L2 error of all states together.

        Returns
        -------
        array of shape (times, order), or (batch, times, order)

        Examples
        --------
        Cooling from 20 degrees, and going on from there:

        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A=-1, B=1, C=1, x0=20)
        >>> x = system.states([0], [0, 1])
        >>> system.simulate([0], [0, 1], x0=x[-1]).round(3)
        array([[7.358],
               [2.707]])
        """
        from pbmor.api.simulate import simulate

        with long_task("states", "setting up"):
            return simulate(held_by(self), inputs, times, p, tolerance, x0, of_states=True)

    def stepper(
        self, step: float, p: PointLike = None, *, x0: ArrayLike | None = None, tolerance: float = 1e-5
    ) -> Stepper:
        """A run that your own code advances step by step, as a controller, a relay or a test rig needs it.

        The inputs are held over each step. Without H or laws, the steps of a small model are exact.

        Parameters
        ----------
        step : float
            The time from one call of `step` to the next.
        p : sequence, dict or Series; optional
            The parameters' values, in declared order or by name.
        x0 : array of shape (order,), optional
            Start from this state in place of the model's own. The time starts at 0.
        tolerance : float, default 1e-5
            Where the steps are not exact, each errs by less than a tenth of this, relative to the largest change of
            the state so far. Unlike `simulate`, a stepper cannot confirm the error of the whole run.

        Returns
        -------
        Stepper
            Its method ``step(u)`` returns the outputs at the end of the next step. It has the attributes t and x.

        Warns
        -----
        PbmorWarning
            If a model of up to 1,000 states, without H or laws, is unstable.

        Examples
        --------
        A thermostat that switches a heater on below 0.4, and off above 0.6:

        >>> import pbmor
        >>> run, power = pbmor.BilinearSystem(A=-1, B=1, C=1).stepper(0.01), 1
        >>> while run.t < 10:
        ...     (temperature,) = run.step(power)
        ...     power = 1 if temperature < 0.4 else 0 if temperature > 0.6 else power
        >>> bool(0.39 < temperature < 0.61)
        True
        """
        from pbmor.api.stepper import Stepper

        with long_task("stepper", "setting up"):
            return Stepper(held_by(self), step, p, x0, tolerance)

    def steady_state(self, u: ConstantsLike, p: PointsLike = None) -> np.ndarray:
        """The outputs at which the system rests under constant inputs.

        A nonlinear model is followed from its start, so of several steady states it gives the one that it reaches.

        Parameters
        ----------
        u : sequence, dict or Series; or a batch of those, or a DataFrame
            A value for each input, in order or by name. In a dict, some may be arrays and the others numbers.
        p : sequence, dict or Series; or a batch of those, or a DataFrame; optional
            The parameters' values. If both are batches, they go together row by row.

        Returns
        -------
        array of shape (outputs,), or (batch, outputs)

        Raises
        ------
        PbmorError
            If there is no steady state, or a bilinear model has several. In a batch, such a sample gives NaN and a
            warning.

        Warns
        -----
        PbmorWarning
            If a bilinear model's steady state is unstable; of a batch, 16 samples are checked. And if a nonlinear
            model is found to have a second stable one.

        Examples
        --------
        A body with 10 W of heat, which a flow of water at 20 degrees cools:

        >>> import pbmor
        >>> terms = {"A": {"-flow": 1}, "f": {"power": 1, "20*flow": 1}, "C": 1}
        >>> system = pbmor.BilinearSystem(**terms, input_names=["power", "flow"])
        >>> system.steady_state({"power": 10, "flow": [1, 2]})
        array([[30.],
               [25.]])
        """
        from pbmor.api.operating_point import steady_outputs

        with long_task("steady_state", "setting up"):
            return steady_outputs(held_by(self), u, p)

    def expand(
        self,
        states: ArrayLike,
        nodes: ArrayLike | slice | None = None,
        take: Literal["max", "min", "mean"] | None = None,
    ) -> np.ndarray:
        """The full model's states that this model's stand for. A full model returns them as they are.

        Parameters
        ----------
        states : array of shape (..., order)
            As from `states`.
        nodes : array of int or bool, or slice; optional
            Only these entries of the full state, which count from 0.
        take : {"max", "min", "mean"}, optional
            Return only that of the entries, such as a chip's hottest point at each time. A long run is then worked
            through in chunks, and its field is never held.

        Returns
        -------
        array of shape (..., entries), or with `take` of shape (...)

        Raises
        ------
        PbmorError
            If the model was reduced without ``field=True``.

        Examples
        --------
        >>> import numpy as np, pbmor
        >>> fom = pbmor.BilinearSystem(A=-np.diag([1, 2, 3]), B=[1, 1, 0], C=[1, 1, 1])
        >>> rom = pbmor.reduce(fom, tolerance=1e-3, field=True)
        >>> rom.order, abs(rom.expand(rom.states([1], [9]))).round(2)
        (2, array([[1. , 0.5, 0. ]]))
        >>> rom.expand(rom.states([1], [0, 9]), nodes=[1, 2], take="max").round(2)
        array([0. , 0.5])
        """
        from pbmor.api.fields import expanded

        return expanded(held_by(self), states, nodes, take)

    def write_field(
        self, path: str | os.PathLike[str], states: ArrayLike, times: ArrayLike, mesh: object = None
    ) -> None:
        """Write the full or reconstructed field as a time series that ParaView opens.

        Parameters
        ----------
        path : str or path
            Ends in ``.xdmf``. The numbers go into a file of the same name with ``.h5``.
        states : array of shape (times, order)
            This model's own, as from `states`. They are expanded one at a time.
        times : array of shape (times,)
        mesh : path or meshio.Mesh, optional
            With one, two or three of the full model's unknowns at each point, in the points' order. By default the
            mesh that the model came with.

        Examples
        --------
        >>> import pbmor
        >>> fom = pbmor.models.heat_sink(refine=1)
        >>> fom.write_field("sink.xdmf", fom.states([50, 0], [0, 60], [50, 200, 10]), [0, 60])
        """
        from pbmor.api.fields import write_field

        with long_task("write_field", f"writing {path}"):
            write_field(held_by(self), path, states, times, mesh)

    def h2_norm(self, p: PointLike = None, *, input_scale: float = 1.0, terms: int | None = None) -> float:
        """The bilinear H2 norm, the square root of trace(C P C').

        The Gramian P solves  A P E' + E P A' + sum_j N_j P N_j' + B B' = 0,  and is summed as its Volterra series.
        f and x0 play no part.

        Parameters
        ----------
        p : sequence or dict, optional
            The parameters' values, in declared order or by name.
        input_scale : float, default 1
            Multiplies B and N. A smaller one makes a divergent series converge.
        terms : int, optional
            Keep only that many subsystems: 1 gives the norm of the linear part.

        Returns
        -------
        float

        Raises
        ------
        PbmorError
            If the norm is infinite: the system is not asymptotically stable, D is not zero, or the series diverges.
            And for a system with H or laws, or with coefficients that name inputs.

        References
        ----------
        P. Benner and T. Damm, SIAM J. Control Optim. 49 (2011).

        Examples
        --------
        >>> import pbmor
        >>> system = pbmor.BilinearSystem(A=-1, N=[1], B=1, C=1)
        >>> round(system.h2_norm(), 6), round(system.h2_norm(terms=1) ** 2, 6)
        (1.0, 0.5)
        """
        from pbmor.analysis.gramians.bilinear import h2_norm

        with long_task("h2_norm", "setting up"):
            return h2_norm(held_by(self), held_by(self).parameters.point(p), input_scale, terms)

    def foster(
        self,
        p: PointLike = None,
        terms: int = 5,
        *,
        input: str | int = 0,
        output: str | int = 0,
        inputs: ConstantsLike | None = None,
        time_scale: tuple[float, float] | None = None,
        subcircuit: str | os.PathLike[str] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The few positive terms of a datasheet's thermal impedance: Z(t) = sum_k R_k (1 - exp(-t / (R_k C_k))).

        They are fitted to the step response of the linear part, so that the largest error relative to the response at
        each time is least. That takes some simulations, so reduce a large model first.

        Parameters
        ----------
        p : sequence or dict, optional
            The parameters' values, in declared order or by name.
        terms : int, default 5
            At most 30. There are fewer if those are exact already.
        input, output : str or int, default 0
            By name, or by number from 0.
        inputs : sequence or dict, optional
            An operating point, as for `state_space`.
        time_scale : (shortest, longest), optional
            The fit holds from the shortest time until the response has settled. By default that is the shortest time
            that the model declares or was reduced for, or else the time at which the response reaches 0.1% of its end.
        subcircuit : str or path, optional
            Also write the network to this ``.cir`` file, with the pins port and ambient.

        Returns
        -------
        R, C : array of shape (terms,)
            By ascending time constant. Each R and its C are in parallel, and those pairs are in series.

        Warns
        -----
        PbmorWarning
            If the error exceeds 5% at some time.

        Examples
        --------
        >>> import numpy as np, pbmor
        >>> R, C = pbmor.BilinearSystem(A=-np.diag([1, 50]), B=[2, 25], C=[1, 1]).foster(terms=2)
        >>> R.round(4), (R * C).round(4)
        (array([0.5, 2. ]), array([0.02, 1.  ]))
        """
        from pbmor.api.networks import network

        with long_task("foster", "setting up"):
            return network(
                held_by(self),
                p,
                terms,
                is_ladder=False,
                input=input,
                output=output,
                inputs=inputs,
                time_scale=time_scale,
                subcircuit=subcircuit,
            )

    def cauer(
        self,
        p: PointLike = None,
        terms: int = 5,
        *,
        input: str | int = 0,
        output: str | int = 0,
        inputs: ConstantsLike | None = None,
        time_scale: tuple[float, float] | None = None,
        subcircuit: str | os.PathLike[str] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ladder with the impedance of `foster`. Only a ladder may be continued at its end, as by a heat sink.

        Parameters
        ----------
        p, terms, input, output, inputs, time_scale, subcircuit
            As for `foster`.

        Returns
        -------
        R, C : array of shape (terms,)
            From the port inward: C[k] goes from node k to ambient, and R[k] from there to the next node.

        Examples
        --------
        >>> import pbmor
        >>> wall = pbmor.BilinearSystem(E=[[1, 0], [0, 8]], A=[[-2, 2], [2, -3]], B=[1, 0], C=[1, 0])
        >>> R, C = wall.cauer(terms=2)
        >>> R.round(4), C.round(4)
        (array([0.5, 1. ]), array([1., 8.]))
        """
        from pbmor.api.networks import network

        with long_task("cauer", "setting up"):
            return network(
                held_by(self),
                p,
                terms,
                is_ladder=True,
                input=input,
                output=output,
                inputs=inputs,
                time_scale=time_scale,
                subcircuit=subcircuit,
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with its provenance, to a file that `pbmor.load` reads.

        Parameters
        ----------
        path : str or path
            Ends in ``.npz``, or in ``.mat`` for MATLAB. An existing file is replaced only once the new one is whole.

        Examples
        --------
        >>> import pbmor
        >>> pbmor.BilinearSystem(A=-1, B=1, C=1).save("model.npz")
        >>> pbmor.load("model.npz").order
        1
        """
        from pbmor.io.saved import save

        save(held_by(self), path)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        fmi: Literal[2, 3] | None = None,
        platforms: Sequence[str] | None = None,
        ports: bool | Mapping[str, str] | None = None,
    ) -> None:
        """Write the model for use without pbmor. docs/export.md describes each kind of file.

        Parameters
        ----------
        path : str or path
            ``NAME.fmu`` gives a unit for model exchange and co-simulation. It holds C source and, if there is a C
            compiler, a binary for this machine. ``NAME.cir`` gives a SPICE subcircuit. Both take up to 500 states
            in each part of a connection.
            ``NAME.m`` gives a MATLAB or Octave function. Unnamed signals are called u1, u2, ... and y1, y2, ...
        fmi : {2, 3}, optional
            The version of the standard that an FMU follows. By default 2.
        platforms : sequence of str, optional
            Further binaries for an FMU: "windows", "macos", "linux", or a name of FMI 3 such as "aarch64-linux".
            They need a cross-compiler, which the extra ``pbmor[cross]`` brings.
        ports : bool or dict, optional
            In a subcircuit, an input and its own output (C = B') share a pin. The input is then the current into it,
            and the output its voltage. A dict names the pairs, as in ``{"power": "chip"}``.

        Warns
        -----
        PbmorWarning
            If an FMU has no binary for this machine, or a model with ports is not known to be passive.

        Examples
        --------
        >>> import pathlib, pbmor
        >>> pbmor.BilinearSystem(A={"-rate": 1}, B=1, C=1, parameters={"rate": (1, 2)}).export("lag.m")
        >>> pathlib.Path("lag.m").read_text().splitlines()[0]
        'function model = lag(varargin)'
        """
        from pbmor.io.export.by_suffix import export

        with long_task("export", f"writing {path}"):
            export(held_by(self), path, fmi=fmi, platforms=platforms, ports=ports)

    def casadi(self) -> dict[str, Any]:
        """The model as functions of CasADi, which the extra ``pbmor[casadi]`` brings. It takes 500 states in each part.

        Returns
        -------
        dict of casadi.Function
            "rate"(x, u, p) gives x', "output"(x, u, p) gives y, and "x0"(p) the initial state. The vector p is in the
            declared order. x is the model's own state. If E is singular, x holds only as many states as have mass.

        Examples
        --------
        >>> import pbmor
        >>> functions = pbmor.BilinearSystem(E=2, A={"-k": 1}, B=1, C=1, parameters={"k": (1, 9)}).casadi()
        >>> float(functions["rate"](1, 0, 6))
        -3.0
        """
        from pbmor.io.export.casadi_functions import casadi_functions

        return casadi_functions(held_by(self))

    def state_space(
        self,
        p: PointLike = None,
        library: Literal["scipy", "control"] = "scipy",
        *,
        inputs: ConstantsLike | None = None,
        step: float | None = None,
    ) -> Any:
        """The linear part at one parameter point, as a model of SciPy or python-control.

        E is solved for, and constraints are eliminated. Without an operating point, H, N, f and x0 play no part.

        Parameters
        ----------
        p : sequence or dict, optional
            The parameters' values, in declared order or by name.
        library : {"scipy", "control"}, default "scipy"
            python-control is installed separately. Its model gets the names of the inputs and outputs.
        inputs : sequence or dict, optional
            An operating point: a constant for each input. The whole model is then linearised about its `steady_state`
            there, and the result relates changes from it. A model with laws, or whose coefficients name
            inputs, needs one.
        step : float, optional
            A sample time. The result is then in discrete time, and exact for inputs that are held between the samples.

        Returns
        -------
        scipy.signal.StateSpace or control.StateSpace
            It is dense, so the order is limited to 5,000.

        Examples
        --------
        >>> import pbmor
        >>> pbmor.BilinearSystem(E=2, A={"-k": 1}, B=1, C=1, parameters={"k": (1, 9)}).state_space(6).A
        array([[-3.]])
        """
        from pbmor.api.operating_point import at_operating_point
        from pbmor.io.export.state_space import state_space

        return state_space(at_operating_point(held_by(self), p, inputs), library, step)


def as_public(system: System) -> BilinearSystem:
    """The same data, with the methods."""
    return BilinearSystem._holding(system)
