"""`pbmor.convert`."""

from pbmor.api.system import BilinearSystem, as_public
from pbmor.io.objects import converted


def convert(model: object, **declared: object) -> BilinearSystem:
    """A model of SciPy, python-control or pyMOR as a `BilinearSystem`.

    Parameters
    ----------
    model : object
        In continuous time: SciPy's ``lti``, python-control's ``StateSpace`` or ``TransferFunction``, or pyMOR's
        ``LTIModel``, ``SecondOrderModel`` or ``BilinearModel``. pyMOR's operators may be affine in its parameters.
    **declared
        ``parameters``, ``input_range``, ``time_scale`` and the names, as for `BilinearSystem`. Each of pyMOR's
        parameters needs its range, and the entries of a vector mu are called mu_0, mu_1, ...

    Returns
    -------
    BilinearSystem

    Examples
    --------
    >>> import scipy.signal, pbmor
    >>> pbmor.convert(scipy.signal.lti([3], [1, 2])).transfer_function([0])
    array([[1.5]])
    """
    return as_public(converted(model, declared))
