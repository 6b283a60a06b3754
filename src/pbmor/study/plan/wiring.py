"""The parts of a study's connected model, as its jobs read them."""

from pathlib import Path

from pbmor.connection.wiring import Wiring
from pbmor.study.config.models import model_source
from pbmor.study.plan.layout import StudyFiles
from pbmor.study.plan.unchanged import require_unchanged


def study_wiring(files: StudyFiles, folder: Path) -> Wiring:
    """Read them from the user's files, which must be as they were when the run was planned."""
    wiring = model_source(files.settings.model, folder).wiring()
    assert wiring is not None
    require_unchanged(files, "model")
    return wiring
