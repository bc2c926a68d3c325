"""The benchmark's own logic, on small jobs. Nothing here depends on how long anything takes."""

import numpy as np
import pytest

from benchmarks import in_time, speed, timing


@pytest.fixture(autouse=True)
def one_round(monkeypatch):
    monkeypatch.setattr(timing, "_MOST_ROUNDS", 1)


def assert_same_answers(job):
    ours = job.ours()
    for peer in job.peers.values():
        np.testing.assert_allclose(peer(), ours, rtol=0, atol=job.tolerance)


@pytest.mark.parametrize(
    "make",
    [
        lambda: speed.erlangization(4, 5),
        lambda: speed.feedback(1),
        lambda: speed.simulation(500),
        lambda: speed.sources_in_both_forms(30),
    ],
    ids=["erlangization", "feedback", "simulation", "sources"],
)
def test_both_sides_of_a_race_answer_the_same_question(make):
    assert_same_answers(make())


def test_the_laws_in_time_agree_with_the_paths_that_they_are_timed_against():
    for job in in_time.against_simulation(count=10, paths=4000):
        assert_same_answers(job)


def test_a_race_reports_the_peer_and_the_difference():
    result = timing.race(timing.Job("one", lambda: 1.0, {"peer": lambda: 1.25}, 1, 0.5))
    assert (result["peer"], result["difference"]) == ("peer", 0.25)


@pytest.mark.parametrize("wrong", [1.001, float("nan")])
def test_a_race_with_different_answers_has_no_result(wrong):
    with pytest.raises(AssertionError, match="the answers differ"):
        timing.race(timing.Job("one", lambda: 1.0, {"peer": lambda: wrong}, 1, 1e-6))
