"""`nightly` and `run` on a Prefect server of the user's, which they all share."""

import datetime
from contextlib import contextmanager

import psutil
import pytest
import xarray as xr

from tests import jobs
from tests.prefect_server import LOGIN, PrefectServer
from tests.processes import DaskCluster, Started, ctrl_c_as_a_child_starts, wait_until

pytestmark = pytest.mark.slow

NEVER = "0 2 29 2 *"
DAY = datetime.timedelta(days=1)
MONDAY = datetime.datetime(2024, 3, 4, 22, tzinfo=datetime.UTC)
IMPATIENT = {"PREFECT_API_REQUEST_TIMEOUT": "5", "PREFECT_CLIENT_MAX_RETRIES": "0"}


@pytest.fixture(scope="module")
def _server(tmp_path_factory):
    server = PrefectServer(tmp_path_factory.mktemp("prefect"))
    yield server
    server.kill()


@pytest.fixture
def server(_server):
    _server.start()
    return _server


@pytest.fixture(scope="module")
def _holding(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("holding")) as cluster:
        cluster.add_worker(env={"DASK_DISTRIBUTED__WORKER__PRELOAD": "['tests.sabotage']"})
        yield cluster


class Hold:
    """Keeps a run on the cluster at `address` from its workers' last write, when its prices are already on disk."""

    def __init__(self, cluster):
        self.address, self._folder = cluster.address, cluster.folder
        (self._folder / "held").unlink(missing_ok=True)
        (self._folder / "hold").write_text("ledger/totals-0.json")

    def wait(self):
        wait_until((self._folder / "held").exists)

    def release(self):
        (self._folder / "hold").unlink(missing_ok=True)


@pytest.fixture
def hold(_holding):
    hold = Hold(_holding)
    yield hold
    hold.release()
    _holding.wait_until_idle()  # or a task still held would pass for the next test's


def write_dated_job(folder, rest=""):
    """With nothing that expires soon, so that it can be priced on any day."""
    book = "trade_id,underlying,product,option,strike,expiry,quantity\n"
    book += f"A,ACME,vanilla,call,100,{datetime.date.today() + 400 * DAY},10\n"
    return jobs.write_job(folder, jobs.GRID + rest, book=book, top='out = "cubes/{as_of}.zarr"')


def nightly(server, job, *flags, env=None, program=("nightcube",)):
    """Its deployment is named for the job's folder."""
    words = (*program, "nightly", job, "--name", job.parent.name, *flags)
    return Started(job.parent, *words, env=server.env | (env or {}))


def deployment_of(server, serving):
    wait_until(lambda: "Serving " in serving.output)
    return server.get(f"deployments/name/nightcube-nightly/{serving.log.parent.name}")


def attempt_of(serving):
    """The process of the night under way."""
    children = psutil.Process(serving.process.pid).children()
    (attempt,) = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
    return attempt


@contextmanager
def configured(server, login=LOGIN):
    """For Prefect in this process."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: server.url, PREFECT_API_AUTH_STRING: login}):
        yield


@pytest.fixture
def deploy(server, tmp_path):
    """Creates or updates a deployment that no process serves, and gives its nights."""
    from prefect import get_client
    from prefect.runner import Runner

    from flows.console import Console
    from flows.prefect.catch_up import Nights
    from flows.prefect.deployment import Deployment

    def apply(cron=NEVER):
        flags = dict(timezone="UTC", previous_day=False, out=None, retries=0, retry_delay=0)
        cluster = dict(workers=None, scheduler=None, device="auto")
        deployment = Deployment(
            job=write_dated_job(tmp_path), name=tmp_path.name, cron=cron, **flags, **cluster
        )
        return Nights(client, deployment.add_to(Runner()), Console())

    with configured(server), get_client(sync_client=True) as client:
        yield apply


def daily():
    """A schedule that is half a day from its next run, and the time of its last one."""
    last = datetime.datetime.now(datetime.UTC).replace(minute=0, second=0, microsecond=0) - DAY / 2
    return f"0 {last.hour} * * *", last


# As if the server were lost just as the runner first asks for a night. Only the runner uses this client.
RUNNER_FAILS_ONCE = """
import httpx
from prefect.client.orchestration import PrefectClient
from flows.cli import program

async def fail_once(*arguments, **options):
    del PrefectClient.get_scheduled_flow_runs_for_deployments
    raise httpx.ConnectError("planted")

PrefectClient.get_scheduled_flow_runs_for_deployments = fail_once
program()
"""


@pytest.mark.long
def test_a_night_keeps_its_date_through_retries_and_bad_input_holds_up_no_other(server, cluster, tmp_path):
    job = jobs.write_job(tmp_path, top='out = "cubes/{as_of}.zarr"')
    job.write_text(job.read_text().replace('"book.csv"', '"book-{as_of:%Y%m%d}.csv"'))
    (tmp_path / "book-20240311.csv").write_text(jobs.BOOK.replace("put,98", "put,"))
    flags = ["--timezone", "Asia/Tokyo", "--cron", NEVER, "--previous-day", "--scheduler", cluster.address]
    flags += ["--retries", 1, "--retry-delay", 400.5]
    with nightly(server, job, *flags, program=("python", "-c", RUNNER_FAILS_ONCE)) as serving:
        deployment = deployment_of(server, serving)
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
        assert deployment["entrypoint"] == "flows.prefect.nightly.nightly"
        assert "dummy-" not in str(deployment)
        # A Friday in UTC, but 2 am on Saturday in Tokyo: the run is for Friday, however late it starts.
        friday = server.add_night(deployment["id"], "2024-03-08T17:00:00Z")
        monday = server.add_night(deployment["id"], "2024-03-11T17:00:00Z")
        wait_until(lambda: "is CompletedWithMissingTrades: 6 ok, 1 rejected" in serving.output)
        assert server.state(monday)["name"] == "CompletedWithMissingTrades"
        wait_until(lambda: server.stage_states(monday) == ["COMPLETED"] * 6)
        assert server.state(friday)["name"] == "AwaitingRetry"
        assert "book-20240308.csv does not exist" in server.state(friday)["message"]

        (tmp_path / "book-20240308.csv").write_text(jobs.BOOK)
        due = {"scheduled_time": datetime.datetime.now(datetime.UTC).isoformat()}
        server.set_state(friday, "SCHEDULED", name="AwaitingRetry", state_details=due)  # the delay has passed
        wait_until(lambda: "is Completed:" in serving.output)
        serving.process.terminate()
        assert serving.wait() == 0 and serving.output.count("runner starts afresh") == 1
    assert xr.open_zarr(tmp_path / "cubes/2024-03-08.zarr").attrs["as_of"] == "2024-03-08"
    assert "Traceback" not in serving.output


@pytest.mark.long
def test_after_a_reboot_the_night_resumes_outlasts_a_frozen_server_and_missed_ones_follow(
    server, hold, tmp_path
):
    job = write_dated_job(tmp_path)
    cron, last = daily()
    first, cancelled = last - 2 * DAY, last - DAY
    flags = ("--cron", cron, "--retries", 0, "--scheduler", hold.address)
    with nightly(server, job, *flags) as serving:
        deployment_id = deployment_of(server, serving)["id"]
        unfinished = server.add_night(deployment_id, first)
        hold.wait()
        server.set_state(server.add_night(deployment_id, cancelled), "CANCELLING")
        server.wait_for_a_stage(unfinished)
        server.kill()
    server.backdate_schedule(deployment_id, first - DAY / 2)
    receipt = tmp_path / f"cubes/{first:%F}.zarr/ledger/block-0.json"
    priced_at = receipt.stat().st_mtime_ns

    with nightly(server, job, *flags, env=IMPATIENT | {"PREFECT_API_REQUEST_TIMEOUT": "10"}) as serving:
        wait_until(lambda: "Waiting up to" in serving.output)
        server.start()
        wait_until(lambda: ") starts" in serving.output)
        server.wait_for_a_stage(unfinished)
        with server.frozen():
            hold.release()
            wait_until(lambda: "A night under way goes on" in serving.output)
            wait_until(lambda: "record of this run is incomplete" in serving.output)
            assert (tmp_path / f"cubes/{first:%F}.html").exists()
        wait_until(lambda: serving.output.count("is Completed") == 2)
    assert "server is back" in serving.output and "Traceback" not in serving.output
    states = [flow_run["state_name"] for flow_run in server.flow_runs(deployment_id)]
    assert states[:3] == ["Completed", "Cancelled", "Completed"] and set(states[3:]) <= {"Scheduled"}
    assert "RUNNING" not in server.stage_states(unfinished)
    assert receipt.stat().st_mtime_ns == priced_at
    assert sorted(cube.stem for cube in tmp_path.glob("cubes/*.zarr")) == [f"{first:%F}", f"{last:%F}"]
    assert f"{first:%F}.zarr" in (tmp_path / f"cubes/{last:%F}.changes.json").read_text()


@pytest.mark.long
def test_a_night_resumes_after_sigterm_and_ends_with_a_nightly_that_is_killed(server, hold, tmp_path):
    job = write_dated_job(tmp_path)
    with nightly(server, job, "--cron", NEVER, "--retries", 0, "--scheduler", hold.address) as serving:
        night = server.add_night(deployment_of(server, serving)["id"], MONDAY)
        hold.wait()
        attempt_of(serving).terminate()
        wait_until(lambda: serving.output.count(") starts") == 2)
        server.wait_for_a_stage(night)
        serving.process.kill()
        wait_until(lambda: not serving.family())
    assert server.history(night).count("Interrupted") == 1 and server.state(night)["name"] == "Crashed"
    assert "Traceback" not in serving.output


@pytest.mark.long
def test_a_night_that_is_stopped_as_it_starts_is_queued_again(server, tmp_path):
    env = ctrl_c_as_a_child_starts(tmp_path)
    with nightly(server, write_dated_job(tmp_path), "--cron", NEVER, env=env) as serving:
        night = server.add_night(deployment_of(server, serving)["id"], MONDAY)
        assert serving.wait() == 0 and "Traceback" not in serving.output
        wait_until(lambda: not serving.family())
    assert server.state(night)["name"] == "Interrupted" and "Running" not in server.history(night)


@pytest.mark.long
def test_later_nights_wait_for_a_lost_cluster_and_cancelling_stops_a_night_for_good(server, tmp_path):
    job = write_dated_job(tmp_path, "[cluster]\nwait = 0.1\n")
    with (
        DaskCluster(tmp_path) as empty,
        nightly(server, job, "--cron", NEVER, "--scheduler", empty.address) as serving,
    ):
        deployment_id = deployment_of(server, serving)["id"]
        night = server.add_night(deployment_id, MONDAY)
        later = server.add_night(deployment_id, MONDAY + DAY)
        wait_until(lambda: "Retries left: 3; the next is in 300 s" in serving.output)
        wait_until(lambda: server.state(night)["name"] == "AwaitingRetry")
        attempt = attempt_of(serving)
        assert server.set_state(later, "CANCELLING")["name"] == "Cancelled"
        server.set_state(night, "CANCELLING")
        wait_until(lambda: "is Cancelled" in serving.output)
        assert not attempt.is_running() and serving.output.count(") starts") == 1
        assert server.history(night)[-3:] == ["AwaitingRetry", "Cancelling", "Cancelled"]

        server.http.delete(f"deployments/{deployment_id}").raise_for_status()
        assert serving.wait() == 1 and "the deployment is no longer on" in serving.output


@pytest.mark.parametrize(
    ("kind", "comes_back"),
    [
        ("PENDING", True),
        ("RUNNING", True),
        ("CRASHED", True),
        ("CANCELLED", False),
        ("CANCELLING", False),
        ("FAILED", False),
    ],
)
def test_a_start_resumes_only_what_nobody_meant_to_end(server, deploy, kind, comes_back):
    nights = deploy()
    night = server.add_night(nights.deployment_id, MONDAY)
    server.set_state(night, "PENDING")
    server.set_state(night, kind)
    nights.requeue_unfinished()
    assert [flow_run.expected_start_time for flow_run in nights.due()] == [MONDAY] * comes_back
    assert server.state(night)["type"] != "CANCELLING"


def test_an_interruption_uses_up_no_retry_but_the_tenth_fails_the_night(server, deploy):
    nights = deploy()
    once, always = (server.add_night(nights.deployment_id, MONDAY + days * DAY) for days in range(2))
    server.http.patch(f"flow_runs/{once}", json={"empirical_policy": {"retries": 1}}).raise_for_status()
    server.set_state(once, "RUNNING")
    nights.requeue_unfinished()
    for follows in ("AwaitingRetry", "Failed"):
        server.set_state(once, "RUNNING")
        assert server.set_state(once, "FAILED")["name"] == follows

    for follows in ["Interrupted"] * 9 + ["Failed"]:
        server.set_state(always, "RUNNING")
        nights.requeue_unfinished()
        assert server.state(always)["name"] == follows


def test_a_cancelled_night_that_prefect_schedules_again_is_not_run(server, deploy, monkeypatch):
    from flows.prefect import catch_up

    def schedule_now():
        server.http.post(f"deployments/{nights.deployment_id}/schedule", json={}).raise_for_status()
        found = server.flow_runs(nights.deployment_id)
        return [flow_run for flow_run in found if flow_run["state_name"] == "Scheduled"]

    cron, last = daily()
    nights = deploy(cron)
    cancelled = schedule_now()[0]
    server.set_state(cancelled["id"], "CANCELLING")
    deploy(cron)
    again, following, *_ = schedule_now()
    assert again["expected_start_time"] == cancelled["expected_start_time"]
    monkeypatch.setattr(catch_up, "now", lambda: last + 2.5 * DAY)
    nights.cancel_repeats()
    assert [str(flow_run.id) for flow_run in nights.due()] == [following["id"]]


def test_no_night_is_missed_before_the_first_start_or_while_the_schedule_is_paused(server, deploy):
    cron, last = daily()
    nights = deploy(cron)
    nights.add_missed(since=MONDAY)
    assert nights.due() == []
    server.backdate_schedule(nights.deployment_id, last - 9 * DAY)
    for action in ("pause", "resume"):
        server.http.post(f"deployments/{nights.deployment_id}/{action}_deployment").raise_for_status()
        nights.add_missed(since=MONDAY)
        assert nights.due() == []


def test_each_scheduled_date_with_no_complete_cube_is_queued_once(server, deploy, run, tmp_path):
    cron, last = daily()
    nights = deploy(cron)
    run(tmp_path / "job.toml", as_of=(last - DAY).date())
    server.backdate_schedule(nights.deployment_id, last - 2.5 * DAY)
    for _ in range(2):
        nights.add_missed(since=MONDAY)
        assert [flow_run.expected_start_time for flow_run in nights.due()] == [last - 2 * DAY, last]


@pytest.mark.parametrize("name", ["run", "nightly"])
def test_a_wrong_login_is_refused_clearly(server, cluster, tmp_path, capfd, name):
    from flows.cli import main

    with configured(server, login="dummy-name:dummy-mistake"):
        code = main([name, str(write_dated_job(tmp_path)), "--scheduler", cluster.address])
    said = capfd.readouterr().err
    assert code == 2 and f"{server.url} refuses the login; set PREFECT_API_AUTH_STRING" in said
    assert "dummy-" not in said and not (tmp_path / "cubes").exists()


@pytest.mark.long
def test_a_run_outlasts_a_frozen_server_and_the_next_ends_its_record(server, hold, tmp_path):
    from flows import run_job

    def flow_runs():
        found = server.post("flow_runs/filter", sort="START_TIME_ASC")
        return [one for one in found if not one["deployment_id"] and one["parameters"]["job"] == str(job)]

    job = jobs.write_job(tmp_path, book=jobs.BOOK.replace("put,98", "put,"))
    words = ("nightcube", "run", job, "--scheduler", hold.address)
    with Started(tmp_path, *words, env=server.env | IMPATIENT) as driver:
        hold.wait()
        with server.frozen():
            hold.release()
            assert driver.wait() == 3, driver.output
    assert driver.output.count("record of this run is incomplete") == 1 and "Traceback" not in driver.output
    assert (tmp_path / "cube.html").exists()
    assert [one["state_name"] for one in flow_runs()] == ["Running"]

    with configured(server):
        run_job(job, scheduler=hold.address)
    assert [one["state_name"] for one in flow_runs()] == ["Crashed", "CompletedWithMissingTrades"]
