"""The paper's two models, and Carleman bilinearisation."""

from pbmor.models.advection import advection_diffusion
from pbmor.models.quadratic import carleman
from pbmor.models.rc import rc_ladder

__all__ = ["advection_diffusion", "carleman", "rc_ladder"]
