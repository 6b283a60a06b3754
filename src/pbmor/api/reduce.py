"""`pbmor.reduce` and `pbmor.interpolate`."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

from typing import Literal

from numpy.typing import ArrayLike

from pbmor.api.holder import held_by
from pbmor.api.system import BilinearSystem, as_public
from pbmor.progress.tasks import long_task
from pbmor.reduction.pipeline import reduced
from pbmor.system.parameters import PointsLike


def reduce(
    fom: BilinearSystem,
    order: int | None = None,
    tolerance: float | None = None,
    method: str = "auto",
    **options: object,
) -> BilinearSystem:
    """A reduced model of a given order, or of a low order that meets a tolerance.

    The method finds bases V and W, and the result is W'EV, W'AV, W'N_jV, W'B, CV and D, term by term in the
    parameters. It serves the whole parameter range, and nothing in it grows with the full order.

    With x0 or f, errors are relative to what changes, and each term of x0 takes one of the states. A second-order
    model keeps its form and has an even order. Constraints keep their feedthrough. docs/methods.md says how,
    and docs/accuracy.md what is promised.

    Parameters
    ----------
    fom : BilinearSystem
        The full model.
    order : int, optional
        The number of states. Give either this, or a tolerance or a `peak_error`.
    tolerance : float, optional
        For "auto": the relative L2 error of each output, under steps, pulses and drives that may be as quick as a
        two-thousandth of the time scale. The worst of those is searched for, so it is no bound.
        For "balanced": twice the sum of the dropped Hankel singular values, as a share of the largest.
    method : {"auto", "interpolation", "balanced", "birka"}, default "auto"
        "auto" chooses everything itself, and checks its result by simulation. "interpolation" is `interpolate`,
        which lists its options. "balanced" is bilinear balanced truncation [1]. "birka" is B-IRKA [2], which seeks
        the least H2 error and needs an order.
    **options
        Those of the method, listed below.

    Other Parameters
    ----------------
    field : bool, default False
        Keep the basis, for `BilinearSystem.expand` and `write_field`. With "auto", the error then covers the state too.
    peak_error : float, sequence or dict, optional
        "auto": the largest error at any time, in the outputs' own units, under any inputs within their ranges. Give one
        figure, or one for each output, or some by name. It may stand with or without a tolerance. For a linear model
        the worst inputs are known exactly. The worst parameters, and the inputs of any other model, are searched for.
    steady_state : bool, default False
        "auto": the accuracy holds for steady states too, however short the time scale is.
    passive : bool, default False
        "auto": keep a passive model passive across its ranges, by Galerkin projection. E must be symmetric and
        semidefinite, A dissipative, and C = B' at the ports. Any other model is refused with the reason.
        Sources, such as f or a coolant's temperature, count as part of the network.
    effort : {"normal", "thorough"}, default "normal"
        "auto", for a tolerance: "thorough" goes on to look for a lower order, which takes two to five times as long.
    input_range : float or array, optional
        "auto": how hard the model will be driven. A size a for [-a, a], one ``(low, high)``, or one pair per input.
        By default the model's own, or else a guess. A model whose coefficients name inputs needs one.
    time_scale : float or (shortest, longest), optional
        "auto": about how long simulations will be. With a pair, the accuracy holds for runs of any length between, so
        that a step response is right at each time, relative to its size then. By default the model's own, or else a
        guess from its poles.
    typical_inputs : list or dict, optional
        "auto": runs like those that you will make, each with its inputs as `BilinearSystem.simulate` takes them, as in
        ``[["sin(t)", 1], [0, "t > 2"]]``. They last as long as the time scale, and the accuracy holds on them
        however quick they are.
    max_order : int, optional
        "auto": the search for a tolerance stops there. By default 400, or 8 for each pair of an input and an output.
    estimate : bool, default True
        "auto": keep two richer models, for ``simulate(..., estimate=True)``. Without them a file is far smaller.
    seed : int, default 0
        "auto": of the random trials. One seed gives one model.
    samples : int or list of points, default 4
        "balanced", "birka": the parameter points whose Gramians are joined, or how many to spread over the range.
    input_scale : float, optional
        "balanced", "birka": multiplies B and N. By default 1, or less with a warning if the Volterra series diverges.
    terms : int, optional
        "balanced", "birka": truncate the Volterra series after that many subsystems [3].
    projection : {"two-sided", "galerkin"}, optional
        "balanced", "birka": with "galerkin", W = V, which is less accurate and keeps a dissipative model stable.
        By default two-sided, unless only Galerkin is stable.
    shift_tolerance : float, default 1e-8
        "birka": it has converged when the poles move by less than this share.
    max_iterations : int, default 200
        "birka": per sample.

    Returns
    -------
    BilinearSystem
        Its ``provenance`` holds the options, ``stability`` ("stable", "unstable" or "unknown"), ``stable``,
        ``rightmost_pole``, the ``projection`` taken, and what the method found:

        - "auto": ``estimated_error`` (the worst that was found, not a bound), ``tolerance_reached``, with a
          `peak_error` also ``estimated_peak_error`` and for each output ``estimated_peak_errors``,
          the ``worst_run`` as arguments of `BilinearSystem.simulate`, the ``quickest`` change of an input in any trial,
          ``passive`` if that was asked for,
          ``poles_at_zero`` that it kept, and what it ``assumed`` for a time scale or input range that was not declared;
          for a large model also ``compressed_order``, ``compression_error`` and ``factorisations``, or else why it
          has ``no_surrogate``;
        - "balanced": ``hankel_singular_values``, ``input_scales``;
        - "birka": ``converged``, ``iterations``, ``pole_change``.

    Warns
    -----
    PbmorWarning
        If the tolerance is missed, an iteration does not converge, or the result is unstable somewhere in the range.

    References
    ----------
    [1] P. Benner and T. Damm, SIAM J. Control Optim. 49 (2011).
    [2] P. Benner and T. Breiten, SIAM J. Matrix Anal. Appl. 33 (2012).
    [3] G. Flagg and S. Gugercin, SIAM J. Matrix Anal. Appl. 36 (2015).

    Examples
    --------
    A rod of 50 nodes, heated at one end:

    >>> import numpy as np, pbmor
    >>> K = 2500 * (2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1))
    >>> fom = pbmor.BilinearSystem(A=-K, B=np.eye(50)[0], C=np.ones(50))
    >>> rom = pbmor.reduce(fom, tolerance=1e-3, input_range=1, time_scale=1)
    >>> rom.order < 10, rom.provenance["estimated_error"] < 1e-3
    (True, True)
    >>> pbmor.reduce(fom, order=3, method="balanced").order
    3
    """
    options |= {name: value for name, value in (("order", order), ("tolerance", tolerance)) if value is not None}
    with long_task("reduce", "examining the model"):
        return as_public(reduced(held_by(fom), method, options))


def interpolate(
    fom: BilinearSystem,
    samples: PointsLike | int = None,
    shifts: ArrayLike | None = None,
    right: ArrayLike | None = None,
    left: ArrayLike | None = None,
    subsystems: int = 2,
    hessian: bool | Literal["right", "left"] = False,
    **options: object,
) -> BilinearSystem:
    """A reduced model whose first transfer functions interpolate the full model's.

    At every sample p, for k up to `subsystems` and any k of the shifts, the two models agree in ::

        H_k(s_1, ..., s_k; p) (I kron b)      and      c' H_k(s_1, ..., s_k; p),

    for the right and left directions b and c. With both sides, the derivatives of c' H_k (I kron b) by the shifts
    and by the parameters agree too. `BilinearSystem.transfer_function` defines H_k.

    Parameters
    ----------
    fom : BilinearSystem
        The full model.
    samples : int or list of points, default 4
        The parameter points, or how many to spread over the range.
    shifts : array of shape (shifts,) or (samples, shifts), optional
        Complex shifts give a real model. By default IRKA [2] finds shifts and directions at each sample.
        A second-order model gets shifts near odd multiples of its lowest frequency.
    right : array of shape (inputs,), (shifts, inputs) or (samples, shifts, inputs), optional
        The directions b. Without them IRKA's are used, or with given shifts whole matrices are matched.
    left : array of shape (outputs,), (shifts, outputs) or (samples, shifts, outputs), optional
        The directions c, likewise.
    subsystems : int, default 2
        How many of H_1, H_2, ... to match.
    hessian : bool or {"right", "left"}, default False
        Match the second derivatives by the parameters too. True and "right" add vectors to V, "left" to W.
    **options
        Those listed below.

    Other Parameters
    ----------------
    projection : {"two-sided", "right", "left", "galerkin"}, optional
        "right" and "left" match one side only. "galerkin" takes both sides' vectors for V = W, and so has up to twice
        the order. By default two-sided, unless only Galerkin is stable.
    all_orders : bool, default True
        False matches only the order (s_1, ..., s_k), and needs one shift per subsystem.
    irka_order : int, optional
        IRKA's shifts per sample. By default 2, or more if `order` needs them.
    order : int, optional
        Truncate the bases by SVD, which gives up exact interpolation.
    field : bool, default False
        Keep the basis, for `BilinearSystem.expand`.

    Returns
    -------
    BilinearSystem
        Its ``provenance`` holds ``stability``, ``stable``, ``projection``, ``shifts``, ``irka_converged`` and
        ``untruncated_order``. The full model's poles at zero are kept, and counted in ``poles_at_zero``.

    Warns
    -----
    PbmorWarning
        If IRKA does not converge, or the result is unstable somewhere in the range.

    References
    ----------
    [1] A. Carracedo Rodriguez, S. Gugercin and J. Borggaard, "Interpolatory model reduction of parameterized
    bilinear dynamical systems", Theorems 1 to 4.
    [2] S. Gugercin, A. C. Antoulas and C. Beattie, SIAM J. Matrix Anal. Appl. 30 (2008).

    Examples
    --------
    >>> import numpy as np, pbmor
    >>> fom = pbmor.models.rc_ladder(nodes=20)
    >>> rom = pbmor.interpolate(fom, samples=[1, 50])
    >>> fom.order, rom.order
    (420, 12)
    >>> s = [complex(text) for text in rom.provenance["shifts"][1]]
    >>> np.allclose(rom.transfer_function(s, 50), fom.transfer_function(s, 50), rtol=1e-8, atol=0)
    True
    """
    options |= {"subsystems": subsystems, "hessian": hessian}
    options |= {"samples": samples, "shifts": shifts, "right": right, "left": left}
    return reduce(fom, method="interpolation", **options)  # type: ignore[arg-type]
