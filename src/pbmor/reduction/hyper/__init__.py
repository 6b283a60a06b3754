"""Hyper-reduction: affine forms for what depends on the parameters in some other way."""
