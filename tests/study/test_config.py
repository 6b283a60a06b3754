import copy
import importlib
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import pbmor
from pbmor import PbmorError
from pbmor.cli import command
from pbmor.models import rc_ladder
from pbmor.reduction.registry import METHODS
from pbmor.study.config.schema import Sweep
from pbmor.study.plan import sources
from pbmor.study.plan.design import checked_rows, design_points
from pbmor.study.plan.planning import plan_from
from pbmor.study.plan.unchanged import require_unchanged
from pbmor.study.storage.records import read_record
from pbmor.study.tracking.store import Store
from pbmor.system.parameters import ParameterSpace

STUDY = {
    "model": {"name": "rc_ladder", "nodes": 4},
    "inputs": {"step": 1},
    "horizon": 1,
    "sweep": {"samples": 10, "shard_size": 5},
    "reductions": {"one": {"order": 3}},
}


def planned(folder, changes=None, name="rc"):
    study = copy.deepcopy(STUDY)
    for path, value in (changes or {}).items():
        *parents, key = path.split("/", 2)
        section = study
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = value
    (folder / "c.yaml").write_text(yaml.safe_dump({"studies": {name: study}}))
    return plan_from(folder / "c.yaml")


@pytest.mark.parametrize("config", sorted(Path(__file__).parents[2].glob("config/*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_are_valid(config):
    assert plan_from(config).reductions


def test_a_map_gives_the_inputs_by_name(tmp_path):
    changes = {"model": {"name": "heat_sink", "refine": 1}, "inputs/step": {"fan": "2*t", "power": 5}}
    assert planned(tmp_path, changes)
    with pytest.raises(PbmorError, match=r"inputs\.step.*'fun' names no input"):
        planned(tmp_path, changes | {"inputs/step": {"fun": "2*t", "power": 5}})


def test_the_comparison_shares_the_full_sweeps():
    plans = [plan_from(Path(__file__).parents[2] / "config" / name) for name in ("config.yaml", "comparison.yaml")]
    first, second = ({name: files.full_shard(files.shards[0]) for name, files in plan.files.items()} for plan in plans)
    assert first == second


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizn": 1}, "unknown key 'horizn'; did you mean 'horizon'"),
        ({"sweep/sample": 1}, "sweep: unknown key 'sample'; did you mean 'samples'"),
        ({"model/node": 3}, "model: .*did you mean 'nodes'"),
        ({"model": "rc_lader"}, "did you mean 'rc_ladder'"),
        ({"model": "absent.yaml"}, "absent.yaml: no such file"),
        ({"reductions/one/ordr": 3}, "reductions.one: .*did you mean 'order'"),
        ({"reductions/one/order": 0}, "reductions.one: order must be"),
        ({"reductions/one/order": "many"}, "reductions.one: order: .*integer"),
        ({"reductions/one/order": [3, 3]}, "repeat a value"),
        ({"reductions/one/order": [3, 500]}, "exceeds"),
        ({"reductions/one": {"method": "interpolation", "samples": [[1, 2]]}}, "1 parameter"),
        ({"reductions/one": {"method": "interpolation", "subsystems": 40}}, "basis vectors"),
        ({"horizon": -1}, "horizon: .*greater than 0"),
        ({"inputs/step": [1, 2]}, "inputs.step: the model has 1 input"),
        ({"sweep/fixed": {"q": 1}}, "fixed: unknown parameter 'q'"),
        ({"sweep/samples": 10**7}, "raise shard_size"),
        ({"sweep/shard_size": "large"}, "sweep.shard_size: expected 'auto' or a whole number"),
        ({"sweep/shard_size": 0}, "sweep.shard_size: expected 'auto' or a whole number"),
        ({"limits/y2": {"max": 1}}, "limits: y2: no output has that name"),
        ({"limits/y1": 125}, "limits.y1: say which end it is"),
        ({"limits/y1": {}}, "limits.y1: give 'max', 'min' or both"),
        ({"limits/y1": {"min": 2, "max": 1}}, "limits.y1: 'min' is 2, which is above"),
        ({"limits/y1": {"maxi": 1}}, "did you mean 'max'"),
        ({"limits/y1": {"max": float("nan")}}, "limits.y1.max"),
        ({"meanings/q": "Heat"}, "meanings: no parameter, input or output is called 'q'"),
    ],
)
def test_mistakes_are_found_before_any_job(tmp_path, changes, message):
    with pytest.raises(PbmorError, match=f"c.yaml: studies.rc.*{message}"):
        planned(tmp_path, changes)


@pytest.mark.parametrize("name", ["a b", "it's", "../up", "a/b", "<b>x</b>", "$(x)", "-rf", "{x}", "", "a\n"])
def test_unsafe_names_are_refused(tmp_path, name):
    for arguments in ({"name": name}, {"changes": {"reductions": {name: {"order": 3}}}}):
        with pytest.raises(PbmorError, match="not a usable name"):
            planned(tmp_path, **arguments)


@pytest.mark.parametrize("name", ["work", "Logs", "Default"])
def test_names_in_use_are_refused(tmp_path, name):
    with pytest.raises(PbmorError, match="is taken"):
        planned(tmp_path, name=name)


def test_a_file_edited_during_a_run_is_refused(tmp_path):
    (tmp_path / "u.csv").write_text("0,1\n1,1\n")
    study = planned(tmp_path, {"inputs/step": "u.csv"}).files["rc"]
    require_unchanged(study, "inputs")
    (tmp_path / "u.csv").write_text("0,2\n1,2\n")
    with pytest.raises(PbmorError, match="u.csv was edited"):
        require_unchanged(study, "inputs")


def test_a_renamed_matrix_is_another_model(tmp_path):
    for name in "ABCE":
        (tmp_path / f"m.{name}").write_text("-1\n")
    changes = {"model": "m.A", "reductions/one/order": 1}
    before = planned(tmp_path, changes).files["rc"].model
    (tmp_path / "m.E").rename(tmp_path / "m.N")
    assert planned(tmp_path, changes).files["rc"].model != before


@pytest.mark.parametrize("uri", ["databricks", "databricks://profile", "file:///runs", "runs"])
def test_stores_that_cannot_work_are_refused(uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    with pytest.raises(PbmorError, match="give a server"):
        Store.configured()


def test_lists_make_variants(tmp_path):
    plan = planned(tmp_path, {"reductions/one": {"tolerance": ["1e-2", 1e-5], "seed": [1], "input_range": [0, 1]}})
    assert [files.name for files in plan.reductions] == ["one-seed-1-tolerance-0.01", "one-seed-1-tolerance-1e-05"]
    assert plan.reductions[0].plan.options["input_range"] == [0, 1]


NEW_METHOD = """
import numpy as np
from pbmor.reduction.bases import Bases
from pbmor.reduction.method import Method, ReducedModel
from pbmor.reduction.projection.petrov_galerkin import project

def leading(target, *, states: int = 2):
    fom = target.system
    V, report = np.eye(fom.order, states), {"kept": states}
    return RESULT

METHOD = Method(run=leading)
"""


@pytest.mark.parametrize(
    ("module", "result"),
    [("as_bases", "Bases(V, V, report)"), ("as_model", "ReducedModel(project(fom, V, V), report)")],
)
def test_a_new_method_needs_only_its_entry(tmp_path, monkeypatch, module, result):
    (tmp_path / f"{module}.py").write_text(NEW_METHOD.replace("RESULT", result))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "leading", module)
    monkeypatch.chdir(tmp_path)
    plan = planned(tmp_path, {"reductions/one": {"method": "leading", "states": [1, "3"]}})
    assert [files.plan.options for files in plan.reductions] == [{"states": 1}, {"states": 3}]
    in_study = run_steps(plan, "one-states-3")
    assert in_study["method"]["kept"] == in_study["order"] == 3

    rc_ladder(4).save("fom.npz")
    CliRunner().invoke(command, "reduce fom.npz --method leading --option states=3 -o rom.npz", catch_exceptions=False)
    expected = rc_ladder(4).matrices(9).A.toarray()[:3, :3]
    for rom in (pbmor.load("rom.npz"), pbmor.reduce(rc_ladder(4), method="leading", states=3)):
        assert pytest.approx(expected) == rom.matrices(9).A


def run_steps(plan, reduction):
    """The jobs of one reduction up to its metrics, in this process."""
    shards = plan.files["rc"].shards
    jobs = [["assemble"], ["deim"], ["showcase"], *(["full_sweep", shard] for shard in shards)]
    jobs += [[step, reduction] for step in ("bases", "rom", "verify")]
    jobs += [*(["rom_sweep", reduction, shard] for shard in shards), ["summarise", reduction]]
    for step, *names in jobs:
        importlib.import_module(f"pbmor.study.steps.{step}").run(plan, "rc", *names)
    return read_record(plan.files["rc"].reductions[reduction].metrics)["overall"]


def stages(plan):
    study, files = plan.files["rc"], plan.reductions[0]
    shard = study.shards[0]
    names = {"model": study.model, "full": study.full_shard(shard), "rom": files.rom, "sweep": files.rom_shard(shard)}
    return names | {"metrics": files.metrics, "figures": files.figures, "report": plan.report}


@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({"reductions/one/order": 4}, "model full"),
        ({"reductions/two": {"order": 4}}, "model full rom sweep metrics figures"),
        ({"sweep/samples": 20}, "model full rom sweep"),
        ({"sweep/seed": 1}, "model rom"),
        ({"inputs/step": 2}, "model rom"),
        ({"horizon": 2}, "model"),
        ({"times": 11}, "model rom"),
        ({"simulation_tolerance": 1e-6}, "model rom"),
        ({"deim/tolerance": 1e-3}, "model full"),
        ({"model/nodes": 5}, ""),
    ],
)
def test_a_setting_changes_only_what_depends_on_it(tmp_path, changes, kept):
    before, after = stages(planned(tmp_path)), stages(planned(tmp_path, changes))
    assert [stage for stage in before if before[stage] == after[stage]] == kept.split()


@pytest.mark.parametrize(
    ("source", "kept"),
    [
        ("reduction/families/descent.py", "model full"),
        ("reduction/projection/petrov_galerkin.py", "model full"),
        ("reduction/methods/birka.py", "model full rom sweep metrics figures report"),
        ("reduction/methods/interpolation/method.py", "model full rom sweep metrics figures report"),
        ("reduction/registry.py", "model full rom sweep metrics figures report"),
        ("study/figures/errors.py", "model full rom sweep metrics"),
        ("study/report/report.html.j2", "model full rom sweep metrics figures"),
        ("simulation/kernels/march.py", "model"),
        ("models/rc.py", ""),
    ],
)
def test_a_source_file_changes_only_what_depends_on_it(tmp_path, monkeypatch, source, kept):
    before, read = stages(planned(tmp_path)), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path == sources.PACKAGE / source))
    after = stages(planned(tmp_path))
    assert [stage for stage in before if before[stage] == after[stage]] == kept.split()


SPACE = ParameterSpace({"a": (1, 100, "log"), "b": (0, 1), "c": (0, 9)})


@pytest.mark.parametrize("design", ["grid", "random", "sobol"])
def test_a_design_is_the_same_however_it_is_cut(design):
    sweep = Sweep(design=design, samples=64, fixed={"c": 2}, check_every=10)
    whole = design_points(sweep, SPACE, 0, 64)
    assert np.array_equal(whole, np.vstack([design_points(sweep, SPACE, *cut) for cut in [(0, 7), (7, 64)]]))
    assert len(np.unique(whole, axis=0)) == 64
    assert (whole[:, 2] == 2).all()
    assert 0.35 < np.mean(whole[:, 0] < 10) < 0.65
    checked = checked_rows(sweep, 0, 60)
    assert list(checked // 10) == list(range(6))
    assert list(checked) == [*checked_rows(sweep, 0, 25), *(25 + checked_rows(sweep, 25, 60))]


@pytest.mark.parametrize("password", ["hunter2", "a%40b", "a@b/c#d"])
def test_no_password_is_ever_shown(password):
    store = Store(f"postgresql+psycopg://me:{password}@localhost/runs")
    assert store.address == "postgresql+psycopg://localhost/runs"
    assert password not in store.scrubbed(f"cannot reach {store.uri} as {password}") + repr(store)
