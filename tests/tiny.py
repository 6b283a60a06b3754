"""A study of a user's model with two states, in a folder as the released `pbmor init` made it."""

import shutil

import numpy as np
from folders import REPOSITORY, configure

MODEL = "matrices: m.npz\nparameters: {p: [-1, 1]}\nA: A + p*P\n"
STUDY = {
    "model": "model.yaml",
    "inputs": {"step": 1},
    "horizon": 1,
    "test_parameters": [0],
    "sweep": {"samples": 12, "shard_size": 4},
    "reductions": {"one": {"method": "interpolation", "samples": [0], "shifts": [1], "subsystems": 1}},
}


def tiny_study(folder, **changes):
    shutil.copytree(REPOSITORY / "tests/released/study", folder)
    configure(folder, {"tiny": STUDY | changes})
    (folder / "config/model.yaml").write_text(MODEL)
    np.savez(folder / "config/m.npz", A=np.diag([-2.0, -9]), P=np.eye(2), N=np.eye(2) / 4, B=[1, 1], C=[1, 2])
    return folder


def stamps(folder, pattern):
    return {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}
