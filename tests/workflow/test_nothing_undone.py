"""An exit status of 0 means that every target exists and is logged, however Snakemake is called."""

import os
import shutil
import signal

import pandas as pd
import pytest
from folders import background, command, configure, rules_run, wait_for
from same_results import assert_same_results, runs
from tiny import STUDY, stamps, tiny_study

import pbmor

pytestmark = pytest.mark.slow


def test_a_job_that_outlives_snakemake(undisturbed, tmp_path):
    folder = tiny_study(tmp_path / "study")
    with background(folder, "pbmor", "run") as first:
        wait_for(lambda: any(folder.glob("results/logs/tiny/assemble-*")), first)
        os.kill(first.pid, signal.SIGKILL)
        wait_for(lambda: any(folder.glob("results/work/tiny/model-*.npz")))
    command(folder, "pbmor", "run")
    assert_same_results(undisturbed, folder)
    assert runs(folder) == [("one", "FINISHED")]


def test_ctrl_c_is_no_crash(folder, tmp_path):
    configure(folder, {"tiny": STUDY | {"horizon": 2}})
    logs, log = set(folder.glob("results/logs/tiny/*")), tmp_path / "log"
    heeding = "import os, signal; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execlp('pbmor', 'pbmor', 'run')"
    with background(folder, "python", "-c", heeding, log=log) as process:
        wait_for(lambda: set(folder.glob("results/logs/tiny/*")) - logs, process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60)
    assert "Interrupted" in log.read_text()
    assert "error" not in log.read_text().lower()


def test_an_earlier_config_with_a_new_store(folder):
    (folder / "results/summary.csv").write_text("as another config left it")
    command(folder, "pbmor", "run", MLFLOW_TRACKING_URI="sqlite:///other.db")
    assert runs(folder, "other.db") == [("one", "FINISHED")]
    assert len(pd.read_csv(folder / "results/summary.csv")) == 1


def test_a_forced_rule_reruns_what_follows_and_nothing_else(folder):
    ran = rules_run(command(folder, "pbmor", "run", "--verbose", "-R", "summarise"))
    assert ran == ["all", "figures", "publish", "publish_figures", "report", "summarise", "track"]
    assert runs(folder) == [("one", "FINISHED")]


def test_looking_changes_nothing(folder):
    before = {path: path.read_bytes() for path in stamps(folder, "results/**/*.*") if path.is_file()}
    command(folder, "pbmor", "run", "--report", "snakemake.html")
    assert "summary" in (folder / "snakemake.html").read_text()
    configure(folder, {"tiny": STUDY | {"horizon": 2}})
    command(folder, "pbmor", "run", "--touch", "--forceall")
    assert "rule full_sweep" in command(folder, "pbmor", "run", "--dry-run")
    assert before == {path: path.read_bytes() for path in before}


OWN_RULES = """
onstart:
    print("my own hook")

rule mine:
    input: "results/summary.csv"
    output: "mine/{key}.txt"
    params: word=config["word"]
    shell: "echo {params.word} > {output}"
"""


@pytest.mark.parametrize("hooks", [[], ["--no-hooks"]])
def test_a_users_own_rules_and_hooks(folder, hooks):
    (folder / "Snakefile").write_text((folder / "Snakefile").read_text() + OWN_RULES)
    for made_by_the_report_job in [*folder.glob("results/work/summary-*"), *folder.glob("results/work/plan-*")]:
        made_by_the_report_job.unlink()
    output = command(folder, "pbmor", "run", "mine/note.txt", *hooks, "--config", "word=hello")
    assert (folder / "mine/note.txt").read_text() == "hello\n"
    assert ("my own hook" in output) == (not hooks)


def test_a_users_rule_follows_a_changed_config(folder):
    rule = (
        'rule mine:\n    input: "results/tiny/one/rom.npz"\n    output: "mine.npz"\n    shell: "cp {input} {output}"\n'
    )
    (folder / "Snakefile").write_text((folder / "Snakefile").read_text() + rule)
    shutil.copyfile(folder / "results/tiny/one/rom.npz", folder / "mine.npz")
    command(folder, "pbmor", "run", "mine", "--config", "studies={tiny: {reductions: {one: {shifts: [1, 2]}}}}")
    assert pbmor.load(folder / "mine.npz").order == 2


def test_config_values_mean_what_they_mean_in_the_file(folder):
    same = "studies={tiny: {test_parameters: [0], reductions: {one: {samples: [0], shifts: [1]}}}}"
    assert "Nothing to be done" in command(folder, "pbmor", "run", "--dry-run", "--config", same)
    changed = "studies={tiny: {reductions: {one: {shifts: null, all_orders: false}}}}"
    command(folder, "pbmor", "run", "results/tiny/one/rom.npz", "--config", changed)
    provenance = pbmor.load(folder / "results/tiny/one/rom.npz").provenance
    assert (provenance["irka_converged"], provenance["options"]["all_orders"]) == (True, False)


def test_a_failing_reduction_holds_back_nothing_else(folder):
    singular = STUDY["reductions"]["one"] | {"shifts": [-2]}
    configure(folder, {"tiny": STUDY | {"reductions": {"bad": singular, "two": STUDY["reductions"]["one"]}}})
    output = command(folder, "pbmor", "run", succeeds=False)
    assert "failed: tiny/bad: bases tiny bad: sE - A at the shift s = -2" in output
    summary = pd.read_csv(folder / "results/summary.csv").set_index("reduction")
    assert summary.outcome.to_dict() == {"two": "finished", "bad": "failed"}
    assert 0 < summary.worst_error["two"] < 1
    page = (folder / "results/report.html").read_text()
    assert "tiny/bad failed" in page
    assert "tiny / two" in page
    assert runs(folder) == [("bad", "FAILED"), ("one", "FINISHED"), ("two", "FINISHED")]
    assert (folder / "results/tiny/two/rom.npz").exists()
