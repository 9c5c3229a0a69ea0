"""`run` on the embedded Prefect server, and what `nightly` checks before it needs a server."""

import datetime
import os
import signal
import sqlite3
from contextlib import closing

import pytest
import xarray as xr
from filelock import FileLock

from flows.prefect import embedded_server
from tests import jobs
from tests.processes import Started, wait_until

pytestmark = pytest.mark.slow

STAGES = ["plan", "prepare", "price", "publish", "read", "total"]


def held_run(folder, cluster, **env):
    """A run that waits at one of its driver's writes, until the file `hold` is deleted."""
    jobs.write_job(folder)
    (folder / "hold").write_text("ledger/static.json")
    script = "import flows.cli, tests.sabotage; tests.sabotage.dask_setup(None); flows.cli.program()"
    words = ("python", "-c", script, "run", "job.toml", "--scheduler", cluster.address)
    return Started(folder, *words, env=env)


def test_the_demo_runs_through_embedded_prefect_and_leaves_no_process(tmp_path):
    with Started(tmp_path, "nightcube", "demo") as demo:
        assert demo.wait() == 0, demo.output
        wait_until(lambda: not demo.family(), 30)
    assert "made up" in demo.output and demo.output.endswith(f"{tmp_path}/demo/cube.html\n")
    assert xr.open_zarr(tmp_path / "demo/cube.zarr").price.shape == (2000, 21, 11, 5)
    flow_run, state = recorded_run(tmp_path)
    assert state == "Completed"
    tasks = query(
        "select name from task_run where flow_run_id = ? and state_type = 'COMPLETED' order by name", flow_run
    )
    assert [name.split("-")[0] for (name,) in tasks] == STAGES
    [(artifact,)] = query("select data from artifact where flow_run_id = ?", flow_run)
    assert artifact.index("Limits") < artifact.index("Book value")
    assert any(
        "P&L since" in line for (line,) in query("select message from log where flow_run_id = ?", flow_run)
    )
    assert "Warning" not in demo.output and demo.output.count("Explaining the P&L") == 1
    assert "P&L since 2026-12-17" in demo.output


def query(sql, *values):
    """Of the embedded server's database, which the tests share because it is slow to build."""
    with closing(sqlite3.connect(f"{os.environ['PREFECT_HOME']}/prefect.db")) as record:
        return record.execute(sql, values).fetchall()


def recorded_run(folder):
    [found] = query("select id, state_name from flow_run where instr(parameters, ?)", f"{folder}/")
    return found


def test_ctrl_c_is_recorded_and_stops_the_embedded_server(cluster, tmp_path):
    with held_run(tmp_path, cluster) as driver:
        wait_until((tmp_path / "held").exists)
        os.killpg(driver.process.pid, signal.SIGINT)
        (tmp_path / "hold").unlink()
        assert driver.wait() == 1 and "Traceback" not in driver.output
        wait_until(lambda: not driver.family(), 30)
    assert recorded_run(tmp_path)[1] == "Crashed"


@pytest.mark.long
def test_a_run_outlasts_its_embedded_server(cluster, tmp_path):
    with held_run(tmp_path, cluster, PREFECT_CLIENT_MAX_RETRIES="0") as driver:
        wait_until((tmp_path / "held").exists)
        [server] = [process for process in driver.family() if embedded_server.__file__ in process.cmdline()]
        server.kill()
        (tmp_path / "hold").unlink()
        assert driver.wait() == 0, driver.output
    assert driver.output.count("record of this run is incomplete") == 1 and "Traceback" not in driver.output
    assert driver.output.endswith("cube.html\n") and xr.open_zarr(tmp_path / "cube.zarr").attrs["complete"]


def test_an_embedded_server_ends_with_a_driver_that_is_killed(tmp_path):
    script = "import os, flows.prefect.embedded_server as e\nwith e.EmbeddedServer(): os.kill(os.getpid(), 9)"
    with Started(tmp_path, "python", "-c", script) as driver:
        assert driver.wait() == -signal.SIGKILL
        wait_until(lambda: not driver.family(), 30)


def test_an_embedded_server_waits_its_turn_at_the_database_and_says_why_it_fails(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    (tmp_path / "prefect.db").write_text("This is not what SQLite writes.")
    lock = FileLock(tmp_path / "nightcube-server.lock")
    with embedded_server.EmbeddedServer() as server:
        with lock:
            wait_until(lambda: "waiting for another run's server" in server.last_words())
        with pytest.raises(ChildProcessError, match="file is not a database"):
            server.wait_for_url()


def test_an_embedded_server_ends_by_itself_if_the_user_has_a_server(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:9/api")
    with embedded_server.EmbeddedServer() as server, pytest.raises(ChildProcessError):
        server.wait_for_url()
    assert not (tmp_path / "prefect.db").exists()


def test_an_embedded_server_that_is_not_up_in_time_is_given_up(monkeypatch):
    monkeypatch.setattr(embedded_server, "_START_SECONDS", 0)
    with (
        embedded_server.EmbeddedServer() as server,
        pytest.raises(ChildProcessError, match="loading Prefect"),
    ):
        server.wait_for_url()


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
