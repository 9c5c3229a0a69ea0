"""A real Prefect server on loopback, behind a login, which a test can kill, freeze and start again."""

import signal
import sqlite3
from contextlib import closing, contextmanager, suppress
from time import sleep

import httpx

from tests.processes import Started, free_port, wait_until

LOGIN = "dummy-name:dummy-password"


class _AskingAgain(httpx.HTTPTransport):
    """The server answers 503 when SQLite is busy. Prefect's own client asks again, too."""

    def handle_request(self, request):
        for _ in range(100):
            response = super().handle_request(request)
            if response.status_code != 503:
                break
            response.close()
            sleep(0.2)
        return response


class PrefectServer:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}/api"
        self.env = {  # of its clients
            "PREFECT_API_URL": self.url,
            "PREFECT_API_AUTH_STRING": LOGIN,
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        }
        login = tuple(LOGIN.split(":"))
        self.http = httpx.Client(base_url=self.url, auth=login, timeout=60, transport=_AskingAgain())
        self.started = None

    def start(self):
        """Unless it is up."""
        if self.started and self.started.process.poll() is None:
            return
        settings = {
            "PREFECT_HOME": str(self.folder),
            "PREFECT_SERVER_API_AUTH_STRING": LOGIN,
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PYDANTIC_DISABLE_PLUGINS": "__all__",
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        }
        flags = ("--host", "127.0.0.1", "--port", self.port, "--no-ui")
        self.started = Started(self.folder, "prefect", "server", "start", *flags, env=settings)
        wait_until(self._answers)

    def _answers(self):
        with suppress(httpx.HTTPError):
            return self.http.get("health").is_success

    def kill(self):
        self.started.kill()

    @contextmanager
    def frozen(self):
        """It accepts connections, and never answers."""
        family = self.started.family()
        for process in family:
            process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            for process in family:
                process.send_signal(signal.SIGCONT)

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()

    def post(self, path, **body):
        return self.http.post(path, json=body).raise_for_status().json()

    def add_night(self, deployment_id, time):
        """A flow run as the schedule would have made it. Gives its id."""
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": str(time)}}
        return self.post(f"deployments/{deployment_id}/create_flow_run", state=state)["id"]

    def set_state(self, flow_run_id, kind, **details):
        return self.post(f"flow_runs/{flow_run_id}/set_state", state={"type": kind, **details})["state"]

    def state(self, flow_run_id):
        return self.get(f"flow_runs/{flow_run_id}")["state"]

    def history(self, flow_run_id):
        """The names of the states that it has had, but for Late: the server adds that if it looks in time."""
        states = self.get("flow_run_states/", flow_run_id=flow_run_id)
        states = [state for state in states if state["name"] != "Late"]
        return [state["name"] for state in sorted(states, key=lambda state: state["timestamp"])]

    def flow_runs(self, deployment_id):
        """The oldest night first."""
        ours = {"id": {"any_": [str(deployment_id)]}}
        return self.post("flow_runs/filter", deployments=ours, sort="EXPECTED_START_TIME_ASC")

    def stage_states(self, flow_run_id):
        found = self.post("task_runs/filter", flow_runs={"id": {"any_": [flow_run_id]}})
        return [task_run["state_type"] for task_run in found]

    def wait_for_a_stage(self, flow_run_id):
        """Until one is recorded as running. It asks seldom, since each answer costs the server some work."""
        wait_until(lambda: "RUNNING" in self.stage_states(flow_run_id) or sleep(0.3))

    def backdate_schedule(self, deployment_id, time):
        """As if it had been made then, and the server had been down since."""
        with closing(sqlite3.connect(self.folder / "prefect.db", timeout=60)) as database, database:
            values = (f"{time:%Y-%m-%d %H:%M:%S.%f}", str(deployment_id))
            database.execute("update deployment set updated = ? where id = ?", values)
            database.execute("update deployment_schedule set updated = ? where deployment_id = ?", values)
