"""How a sweep is cut into jobs."""

import math

import pytest
from folders import REPOSITORY

from pbmor.study.config.schema import Sweep
from pbmor.study.plan.design import checked_rows, has_checked_rows
from pbmor.study.plan.planning import plan_from
from pbmor.study.plan.shards import Machine, automatic_size

HOME = Machine(8)
CLUSTER = Machine(1000, is_cluster=True)
ROOMY = 10**9


def count(samples, seconds, machine, most=ROOMY):
    return math.ceil(samples / automatic_size(samples, seconds, most, machine))


def test_at_home_shards_fill_the_cores_in_whole_rounds():
    assert count(10_000, 0.01, HOME) == 8
    assert count(10_000, 0.3, HOME) == 16
    assert count(10_000, 1e-5, HOME) == 1
    assert count(3, 1000, HOME) == 3


@pytest.mark.parametrize("samples", [10**4, 10**6, 10**8])
@pytest.mark.parametrize("seconds", [0.01, 0.3])
def test_on_a_cluster_a_shard_lasts_minutes(samples, seconds):
    assert 60 <= automatic_size(samples, seconds, ROOMY, CLUSTER) * seconds <= 300


def test_a_shard_holds_no_more_than_fits():
    assert automatic_size(10**8, 1e-6, 250_000, HOME) == 250_000


@pytest.mark.parametrize(
    ("earlier", "most", "size"),
    [
        ([(0, 4900), (9800, 10_000)], ROOMY, 4900),
        ([(0, 500), (5000, 5500)], ROOMY, 500),
        ([(0, 5000)], 3000, 5000),  # as after a further limit
        ([(0, 5000)], 2000, 1250),
        ([(0, 500)], ROOMY, 1250),  # a short trial
        ([(0, 10), (9990, 10_000), (0, 20_000)], ROOMY, 1250),
    ],
)
def test_an_earlier_size_is_taken_again_if_that_saves_work_and_it_is_not_far_off(earlier, most, size):
    assert automatic_size(10_000, 0.01, most, HOME, earlier) == size


def test_a_run_on_other_cores_finds_the_shards_of_the_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, other = (plan_from(REPOSITORY / "config/config.yaml", machine=Machine(cores)) for cores in (2, 6))
    assert first.key != other.key
    for study in first.files.values():
        study.full_shard(study.shards[0]).parent.mkdir(parents=True)
        study.full_shard(study.shards[0]).touch()
    assert plan_from(REPOSITORY / "config/config.yaml", machine=Machine(6)).key == first.key


def test_a_hundred_million_samples_make_some_hundred_shards():
    samples = {"studies": {"million": {"sweep": {"samples": 10**8}}}}
    for machine in (HOME, CLUSTER):
        assert (
            100 < len(plan_from(REPOSITORY / "config/million.yaml", samples, machine).files["million"].shards) <= 1000
        )


@pytest.mark.parametrize("size", [1, 7, 18, 19, 25])
def test_a_shard_is_known_to_have_full_runs_exactly_if_it_has(size):
    sweep = Sweep(check_every=10)
    stretches = [(start, start + size) for start in range(0, 3000, size)]
    assert all(has_checked_rows(sweep, *one) == bool(checked_rows(sweep, *one).size) for one in stretches)
