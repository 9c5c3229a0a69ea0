import datetime
import math
import os
import signal
import sqlite3
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import xarray as xr
from filelock import FileLock

from flows.prefect import server as embedded
from tests import jobs
from tests.processes import Started, wait_until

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


def test_a_run_outlasts_its_embedded_server(cluster, tmp_path):
    jobs.write_job(tmp_path)
    (tmp_path / "hold").write_text("ledger/static.json")
    words = ("python", "-m", "tests.sabotage", "run", "job.toml", "--scheduler", cluster.address)
    with Started(tmp_path, *words, env={"PREFECT_API_REQUEST_TIMEOUT": "5"}) as driver:
        wait_until((tmp_path / "held").exists)
        (server,) = [process for process in driver.family() if process.cmdline()[-1].endswith("server.py")]
        server.kill()
        wait_until(lambda: "record of this run is incomplete" in driver.output)
        (tmp_path / "hold").unlink()
        assert driver.wait() == 0, driver.output
    assert driver.output.count("record of this run is incomplete") == 1 and "Traceback" not in driver.output
    assert driver.output.endswith("cube.html\n") and xr.open_zarr(tmp_path / "cube.zarr").attrs["complete"]


def test_an_embedded_server_says_what_holds_it_back_and_why_it_fails(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setattr(embedded, "_SECONDS_BETWEEN_NOTICES", 0.1)
    (tmp_path / "prefect.db").write_text("This is not what SQLite writes.")
    lock = FileLock(tmp_path / "nightcube-server.lock")

    def run_out_of_time_at_the_lock(notice):
        if lock.lock_file in notice:
            patch.setattr(embedded, "time", SimpleNamespace(monotonic=lambda: math.inf))

    with ExitStack() as stack:
        with lock, monkeypatch.context() as patch:
            server = embedded.EmbeddedServer()
            stack.callback(server.stop)
            why = server.wait(run_out_of_time_at_the_lock)
        assert why.endswith(f"still waiting for another run's server to release {lock.lock_file}")
        assert "file is not a database" in server.wait(print)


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
        (["--retry-delay", "nan"], "--retry-delay is nan"),
        (["--out", "{as_of}.zarr", "--name", "eu/risk"], "pass another --name"),
        (["--out", "{as_of}.zarr"], "needs a Prefect server"),
    ],
)
def test_a_deployment_that_could_not_work_is_refused(command, tmp_path, flags, said):
    code, _, err = command("nightly", jobs.write_job(tmp_path), *flags)
    assert code == 2 and said in err
