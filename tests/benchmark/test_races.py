"""The benchmark's own logic, on small jobs. Nothing here depends on how long anything takes."""

import pytest

from benchmarks import in_time, speed, timing


@pytest.fixture(autouse=True)
def one_round(monkeypatch):
    monkeypatch.setattr(timing, "_MOST_ROUNDS", 1)


@pytest.mark.parametrize(
    "make",
    [lambda: speed.erlangization(4, 5), lambda: speed.feedback(1), lambda: speed.simulation(500)],
    ids=["erlangization", "feedback", "simulation"],
)
def test_both_sides_of_a_race_answer_the_same_question(make):
    job = make()
    result = timing.race(job)
    assert result["peer"] in job.peers
    assert result["difference"] <= job.tolerance


def test_the_laws_in_time_agree_with_the_paths_that_they_are_timed_against():
    for job in in_time.against_simulation(count=10, paths=4000):
        assert timing.race(job)["difference"] <= job.tolerance


@pytest.mark.parametrize("wrong", [1.001, float("nan")])
def test_a_race_with_different_answers_has_no_result(wrong):
    with pytest.raises(AssertionError, match="the answers differ"):
        timing.race(timing.Job("one", lambda: 1.0, {"peer": lambda: wrong}, 1, 1e-6))
