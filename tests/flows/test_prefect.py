import datetime
import os
import signal
import sqlite3
from contextlib import closing, suppress

import httpx
import pytest
import xarray as xr

from tests import jobs
from tests.processes import Started, free_port, wait_until

pytestmark = pytest.mark.slow

STAGES = ["plan", "prepare", "price", "publish", "read", "total"]


def test_the_demo_runs_through_embedded_prefect_and_leaves_no_process(tmp_path):
    with Started(tmp_path, "nightcube", "demo", env={"PREFECT_HOME": str(tmp_path)}) as demo:
        assert demo.wait() == 0, demo.output
        wait_until(lambda: not demo.family(), 30)
    assert "made up" in demo.output and demo.output.endswith(f"{tmp_path}/demo/cube.html\n")
    assert xr.open_zarr(tmp_path / "demo/cube.zarr").price.shape == (2000, 21, 11, 5)
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as record:
        tasks = record.execute("select name from task_run where state_type = 'COMPLETED' order by name")
        assert [name.split("-")[0] for (name,) in tasks] == STAGES
        assert record.execute("select state_name from flow_run").fetchall() == [("Completed",)]
        [artifact] = record.execute("select data from artifact").fetchone()
        assert artifact.index("Limits") < artifact.index("Book value")
    assert "Warning" not in demo.output and "P&L since 2026-12-17" in demo.output


def test_ctrl_c_is_recorded_and_stops_the_embedded_server(tmp_path):
    jobs.write_job(tmp_path)
    (tmp_path / "hold").write_text("ledger/static.json")
    words = ("python", "-m", "tests.sabotage", "run", "job.toml", "--workers", 1)
    with Started(tmp_path, *words, env={"PREFECT_HOME": str(tmp_path)}) as driver:
        wait_until((tmp_path / "held").exists)
        os.killpg(driver.process.pid, signal.SIGINT)
        (tmp_path / "hold").unlink()
        assert driver.wait() == 1 and "Traceback" not in driver.output
        wait_until(lambda: not driver.family(), 30)
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as record:
        assert record.execute("select state_type from flow_run").fetchall() == [("CRASHED",)]


def test_the_nightly_deployment_on_a_prefect_server(cluster, tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    env = {"PREFECT_HOME": str(tmp_path), "PREFECT_API_URL": url, "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    job = jobs.write_job(tmp_path)
    job.write_text(
        job.read_text().replace('"book.csv"', '"book-{as_of:%Y%m%d}.csv"\nout = "cubes/{as_of}.zarr"')
    )

    def post(path, **body):
        return httpx.post(f"{url}/{path}", json=body, timeout=60).raise_for_status().json()

    def deployments():
        with suppress(httpx.HTTPError):
            return post("deployments/filter")

    def state():
        return post("flow_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})[0]["state"]

    flags = ["--timezone", "Asia/Tokyo", "--cron", "0 2 29 2 *", "--previous-day", "--retry-delay", 3]
    flags += ["--retries", 30, "--scheduler", cluster.address]
    with Started(
        tmp_path, "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", env=env
    ):
        wait_until(lambda: deployments() == [])
        with Started(tmp_path, "nightcube", "nightly", job, *flags, env=env) as server:
            (deployment,) = wait_until(deployments)
            assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
            assert deployment["global_concurrency_limit"]["limit"] == 1
            assert "dummy-" not in str(deployment)
            # A Friday in UTC, but 2 am on Saturday in Tokyo: the run is for Friday, however late it starts.
            scheduled = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2024-03-08T17:00:00Z"}}
            run = post(f"deployments/{deployment['id']}/create_flow_run", state=scheduled)
            wait_until(lambda: state()["name"] == "AwaitingRetry" or state()["type"] in ("FAILED", "CRASHED"))
            assert "book-20240308.csv does not exist" in server.output
            (tmp_path / "late.csv").write_text(jobs.BOOK.replace("put,98", "put,"))
            (tmp_path / "late.csv").rename(tmp_path / "book-20240308.csv")
            wait_until(lambda: state()["type"] in ("COMPLETED", "FAILED", "CRASHED"))
            assert (state()["name"], state()["message"]) == ("CompletedWithMissingTrades", "6 ok, 1 rejected")
    assert xr.open_zarr(tmp_path / "cubes/2024-03-08.zarr").attrs["as_of"] == "2024-03-08"


def test_the_business_date_follows_the_time_zone_and_skips_the_weekend():
    from flows.prefect.nightly import business_date

    sunday = datetime.datetime(2026, 12, 20, 17, tzinfo=datetime.UTC)
    assert business_date(sunday, "Asia/Tokyo", False) == datetime.date(2026, 12, 21)
    assert business_date(sunday, "Asia/Tokyo", True) == datetime.date(2026, 12, 18)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "each night needs a cube of its own"),
        (["--timezone", "London"], "no time zone"),
        (["--cron", "nightly"], "no schedule"),
        (["--out", "{as_of}.zarr"], "needs a Prefect server"),
    ],
)
def test_a_deployment_that_could_not_work_is_refused(command, tmp_path, flags, said):
    code, _, err = command("nightly", jobs.write_job(tmp_path), *flags)
    assert code == 2 and said in err
