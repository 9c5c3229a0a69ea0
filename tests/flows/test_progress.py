"""What people are told of a run's time: before it starts, and as it goes."""

import re

import pytest

from flows import console
from flows.cli import main
from flows.cluster.progress import StageProgress
from flows.console import Console, Progress
from tests import jobs


class Stage:
    """A stage's progress, on a clock that the test sets."""

    def __init__(self, *tasks, threads=1):
        self.now = 0.0
        self.threads = threads
        self.shown = []
        self.progress = StageProgress(self.shown.append, sum(tasks), clock=lambda: self.now)
        for number, work in enumerate(tasks):
            self.progress.begin(number, work)
        self.progress.update(threads)

    def at(self, seconds):
        self.now = seconds
        self.progress.update(self.threads)
        return self.shown[-1]


def test_progress_keeps_rising_through_one_long_task_even_past_its_estimate():
    stage = Stage(600)
    shares = [stage.at(seconds).share for seconds in range(3, 1200, 3)]
    assert shares == sorted(set(shares)) and shares[-1] < 1
    assert Stage(600).at(200)[1:] == pytest.approx((1 / 3, 400), rel=0.01)


def test_a_task_that_is_far_past_its_estimate_is_not_said_to_be_about_to_end():
    assert Stage(5).at(600).seconds_left > 60


def test_progress_is_by_work_and_not_by_count():
    stage = Stage(90, *[1] * 10)
    stage.at(90)
    stage.progress.end(0)
    assert stage.at(91)[1:] == pytest.approx((0.91, 9), rel=0.02)


def test_the_time_left_follows_the_speed_that_is_seen():
    """Tasks take three times their estimate, so 100 of them take 1,500 s on two threads."""
    stage = Stage(*[10] * 100, threads=2)
    for pair in range(20):
        stage.at(30 * (pair + 1))
        stage.progress.end(2 * pair)
        stage.progress.end(2 * pair + 1)
    assert stage.at(615).seconds_left == pytest.approx(1500 - 615, rel=0.02)


def test_one_early_task_of_many_does_not_make_the_next_ones_longer_but_a_quick_round_does():
    stage = Stage(*[15] * 300, threads=100)
    stage.at(3)
    stage.progress.end(150)  # it ran before its turn, so no time is counted for it
    assert stage.progress.speed > 5 and stage.progress.cautious_speed == 1
    for number in range(100):
        stage.progress.end(number)
    stage.at(3.25)
    assert stage.progress.cautious_speed == pytest.approx(5, rel=0.1)


def test_idle_threads_do_not_shorten_a_task_and_a_killed_one_earns_nothing():
    stage = Stage(100, threads=8)
    assert stage.at(10).seconds_left == pytest.approx(90, rel=0.01)
    stage.progress.end(0, succeeded=False)
    stage.progress.begin(1, 100)
    assert stage.at(11)[1:] == pytest.approx((0.1, 99), rel=0.01)


def test_a_log_has_the_released_words_and_then_the_outlook(monkeypatch, capsys):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0)
    with Console().progress("Pricing", 2000, "trades") as show:
        show(Progress(finished=1200, share=0.25, seconds_left=600))
    under_way, last = (line.split(" ", 2)[2] for line in capsys.readouterr().err.splitlines())
    assert re.fullmatch(
        r"Pricing: 1,200 of 2,000 trades, 25.0% of the work in 0:\d\d:\d\d; about 10 min left", under_way
    )
    assert last == "Pricing: 2,000 of 2,000 trades"


def test_a_terminal_has_a_bar_that_ends_full(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with Console().progress("Pricing", 20, "trades") as show:
        show(Progress(finished=1, share=0.5, seconds_left=30))
    assert "20/20 trades" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cluster", "flags", "expected"),
    [
        ("workers = 1", [], r"about \d+ s on 1 worker here; \d+ s of core time"),
        (
            'kind = "slurm"\njobs = 5\ncores = 8',
            [],
            r"about \d+ s on 40 workers, once Slurm starts them; \d+ s of core time",
        ),
        ('kind = "slurm"', ["--workers", "3"], r"about \d+ s on 3 workers here; \d+ s of core time"),
        (
            'scheduler = "tcp://127.0.0.1:9"',
            [],
            r"about \d+ s of core time, shared among the workers of tcp://127.0.0.1:9",
        ),
    ],
)
def test_check_says_how_long_the_run_takes_where_it_would_go(tmp_path, capsys, cluster, flags, expected):
    job = jobs.write_job(
        tmp_path, f"{jobs.GRID}[reverse]\n[cluster]\n{cluster}\n", book=jobs.BOOK + jobs.SIMULATED
    )
    assert main(["check", str(job), *flags]) == 0
    assert re.search(rf"^Time +{expected}$", capsys.readouterr().out, re.MULTILINE)


def test_check_refuses_a_run_on_no_workers(tmp_path, capsys):
    assert main(["check", str(jobs.write_job(tmp_path)), "--workers", "0"]) == 2
    assert "--workers needs 1 or more" in capsys.readouterr().err
