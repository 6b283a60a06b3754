"""`pbmor.identify`."""

from __future__ import annotations  # so that help() shows the names of types, not all that they stand for

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pbmor.api.system import BilinearSystem, as_public
from pbmor.identification.identify import identified
from pbmor.identification.request import checked_request
from pbmor.identification.responses import Responses, checked_responses
from pbmor.io.files import atomic, checked_picture_path
from pbmor.progress.tasks import long_task
from pbmor.system.parameters import PointsLike, RangeLike
from pbmor.system.ports.names import NamesLike
from pbmor.system.system import System, input_labels, output_labels


def identify(
    *,
    times: ArrayLike | None = None,
    steps: ArrayLike | None = None,
    omega: ArrayLike | None = None,
    responses: ArrayLike | None = None,
    tolerance: float | None = None,
    order: int | None = None,
    passive: bool = False,
    points: PointsLike = None,
    parameters: Mapping[str, RangeLike] | None = None,
    input_names: NamesLike | None = None,
    output_names: NamesLike | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> BilinearSystem:
    """A stable, real, linear model from step responses or from a frequency response, measured or computed.

    The order grows, and all poles are optimised for each order. Every fourth sample is held out meanwhile,
    and tells the order and the error. The last iterations then use all samples. docs/no-matrices.md has examples.

    Parameters
    ----------
    times : array of shape (times,)
        Ascending from 0 or later, at any spacing. Each sample counts alike, so space them as the times matter to you.
    steps : array of shape (times,) or (times, outputs, inputs)
        The change of each output after a step of 1 in each input at t = 0, from rest.
    omega : array of shape (frequencies,)
        In place of times: ascending, in radians per unit of time.
    responses : complex array of shape (frequencies,) or (frequencies, outputs, inputs)
        As `BilinearSystem.frequency_response` gives them.
    tolerance : float, optional
        The root mean square of each response's error over the samples, relative to that of the response.
        Without it, the order grows until the error on the samples that are held out has reached the noise.
    order : int, optional
        The number of states, in place of a tolerance. The responses then count by their size, as they are given.
    passive : bool, default False
        Each input and the output of its number are a thermal port. The poles are then real, and C = B'.
    points : sequence of points, or DataFrame; optional
        The parameters' values at which the responses were taken. Those then have a further axis in front.
        The model is stable between the points too. A parameter must stay fixed during a run.
    parameters : dict, optional
        With points: each parameter's range, as for `BilinearSystem`.
    input_names, output_names : sequence of str, optional
        As for `BilinearSystem`.
    plot : str or path, optional
        Draw the samples, the fit and its residual to this ``.png``, ``.svg`` or ``.pdf`` file.

    Returns
    -------
    BilinearSystem
        Its ``provenance`` holds the ``held_out_error``, with points the ``left_out_error`` of a fit without one point
        at a time, and the larger of the two as ``estimated_error``.

    Warns
    -----
    PbmorWarning
        If the tolerance is missed, the responses have not settled, or the samples leave decades unseen.

    References
    ----------
    G. Golub and V. Pereyra, Inverse Problems 19 (2003). B. Gustavsen, IEEE Trans. Power Deliv. 21 (2006).

    Examples
    --------
    >>> import numpy as np, pbmor
    >>> t = np.geomspace(1e-3, 100, 80)
    >>> system = pbmor.identify(times=t, steps=3 - 2 * np.exp(-t / 5) - np.exp(-t / 0.1))
    >>> np.sort(-1 / np.linalg.eigvals(system.state_space().A)).round(4)
    array([0.1, 5. ])
    """
    picture = None if plot is None else checked_picture_path(Path(plot))
    data = checked_responses(times, steps, omega, responses, has_points=points is not None)
    request = checked_request(data, tolerance, order, passive, points, parameters)
    with long_task("identify", "fitting"):
        system = identified(data, request, input_names, output_names)
        if picture:
            draw_fit(picture, system, data, request.points)
    return as_public(system)


def draw_fit(path: Path, system: System, data: Responses, points: PointsLike) -> None:
    """Draw the samples beside what the system itself gives."""
    from pbmor.drawing.identified import samples_and_fit

    model = as_public(system)
    each = [None] if points is None else system.parameters.points(points)
    samples = data.domain.samples
    if data.are_steps:
        units = np.eye(system.inputs).tolist()
        fitted = [np.stack([model.simulate(u, samples, p) for u in units], axis=-1) for p in each]
    else:
        fitted = [model.frequency_response(samples, p) for p in each]
    figure = samples_and_fit(
        samples,
        data.values,
        np.array(fitted),
        labels=[[f"{y} per {u}" for u in input_labels(system)] for y in output_labels(system)],
        legend=[] if points is None else [system.parameters.describe(np.asarray(p)) for p in each],
    )
    with atomic(path) as partial:
        figure.savefig(partial)
