"""`nightcube nightly`: Prefect's runner, started for one night at a time.

Left to poll by itself, the runner ends when the server is away, and cancels the night under way when it is
stopped. So this loop waits out an outage, catches up between nights, and takes the signals itself.
"""

import asyncio
import contextvars
import math
import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from uuid import UUID

import httpx
from prefect import get_client
from prefect.deployments.runner import DeploymentApplyError
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import PREFECT_RUNNER_SERVER_ENABLE, get_current_settings, temporary_settings

from flows.console import Console, duration
from flows.prefect.catch_up import LOOK_BACK, Nights, now, title
from flows.prefect.connection import describe, require_server, server_url, short_timeouts, timeout_seconds
from flows.prefect.deployment import Deployment
from flows.prefect.stages import quiet_console
from scenarios.errors import InputError, RunError

_SECONDS_BETWEEN_WARNINGS = 600
_TIMEOUTS_AT_START = 6  # two minutes, in which a server that was started at the same time comes up
_STOP_SECONDS = 30  # for a night to end its workers and release its cube, before it is killed
_SERVER_FAULTS = (httpx.HTTPError, DeploymentApplyError)


def serve(deployment: Deployment) -> None:
    """Create or update the deployment, and run its nights until Ctrl-C or SIGTERM."""
    deployment.check()
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a Prefect server that stays up: run `prefect server start`, and set PREFECT_API_URL"
        )
    console = Console()
    # The runner would start its health endpoint again for each night, on a port that is taken.
    no_health_endpoint = temporary_settings({PREFECT_RUNNER_SERVER_ENABLE: False})
    with short_timeouts(), no_health_endpoint, quiet_console(), suppress(KeyboardInterrupt):
        _wait_for_server(console)
        _Service(deployment, console).run_until_stopped()
    console.say("Stopped. The same command catches up")


def _wait_for_server(console: Console) -> None:
    """After a reboot, the server may come up later than we do. A wrong login ends the wait."""
    seconds = _TIMEOUTS_AT_START * timeout_seconds()
    deadline = time.monotonic() + seconds
    has_warned = False
    while True:
        try:
            return require_server()
        except RunError as error:
            if time.monotonic() >= deadline:
                raise RunError(f"{error}; check the server, and PREFECT_API_URL") from None
            if not has_warned:
                console.warn(f"{error}. Waiting up to {duration(seconds)} for it")
            has_warned = True
        time.sleep(1)


class _Service:
    """The loop that catches up, and has the runner start each night that is due."""

    def __init__(self, deployment: Deployment, console: Console) -> None:
        self._deployment = deployment
        self._console = console
        self._night: _NightUnderWay | None = None
        self._caught_up_to = now() - LOOK_BACK
        self._warned_at = -math.inf  # of an outage that has not ended
        try:
            with get_client(sync_client=True) as client, suppress(ObjectNotFound):
                # First, because the update forgets since when the schedule has been in force.
                existing = client.read_deployment_by_name(deployment.full_name)
                Nights(client, existing.id, console).add_missed(since=self._caught_up_to)
            self._deploy(paused=False)
        except (*_SERVER_FAULTS, RuntimeError) as error:  # the last if the versions of Prefect do not match
            raise RunError(
                f"cannot create the deployment {deployment.full_name}: {describe(error)}"
            ) from None
        schedule = f"'{deployment.cron}' {deployment.timezone}"
        console.say(f"Serving {deployment.full_name} from {server_url()}, at {schedule}")

    def _deploy(self, *, paused: bool) -> None:
        self._runner = Runner(limit=1, prefetch_seconds=0, pause_on_shutdown=False)
        self._deployment_id = self._deployment.add_to(self._runner, paused=paused)

    def run_until_stopped(self) -> None:
        poll_seconds = get_current_settings().runner.poll_frequency
        try:
            while True:
                self._poll()
                time.sleep(poll_seconds)
        finally:
            if self._night:
                if not self._night.ended.is_set():
                    self._console.say("Stopping the night under way")
                self._night.stop()
                # If the server cannot be told now, the next start does this.
                with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
                    Nights(client, self._deployment_id, self._console).requeue_unfinished()

    def _poll(self) -> None:
        """Take the next step, or warn that the server is away."""
        try:
            with get_client(sync_client=True) as client:
                self._advance(Nights(client, self._deployment_id, self._console))
        except ObjectNotFound:
            raise RunError(
                f"the deployment is no longer on the Prefect server at {server_url()}; the same command creates it"
            ) from None
        except _SERVER_FAULTS as error:
            if time.monotonic() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
                self._warned_at = time.monotonic()
                self._console.warn(
                    f"{describe(error)}. A night under way goes on, and the rest are caught up when it is back"
                )
        else:
            if math.isfinite(self._warned_at):
                self._warned_at = -math.inf
                self._console.say("The Prefect server is back")

    def _advance(self, nights: Nights) -> None:
        if self._night and not self._night.ended.is_set():
            nights.due()  # Prefect shows a deployment as ready only while it is asked for these
            return

        looked_at = now()
        nights.add_missed(since=self._caught_up_to)
        self._caught_up_to = looked_at
        if self._night:
            nights.say_how_it_ended(self._night.flow_run_id)
            if self._night.runner_error:  # a runner that has failed cannot be started again
                self._console.warn(f"Prefect's runner starts afresh, as {describe(self._night.runner_error)}")
                self._deploy(paused=nights.client.read_deployment(self._deployment_id).paused)
            self._night = None
        nights.requeue_unfinished()
        nights.cancel_repeats()

        if due := nights.due():
            self._console.say(f"{title(due[0])} starts")
            self._night = _NightUnderWay(self._runner, due[0].id)
            self._night.start()


class _NightUnderWay:
    """One pass of the runner, which runs the first night that is due in a process of its own.

    It has a thread to itself, because on the main thread the runner would take over SIGTERM.
    """

    def __init__(self, runner: Runner, flow_run_id: UUID) -> None:
        self._runner = runner
        self.flow_run_id = flow_run_id
        self.ended = threading.Event()
        self.runner_error: Exception | None = None

    def start(self) -> None:
        with_our_settings = contextvars.copy_context()
        threading.Thread(target=with_our_settings.run, args=(self._run,), daemon=True).start()

    def _run(self) -> None:
        if os.name == "posix":  # the night's process inherits this mask, and so leaves Ctrl-C to us
            resource_tracker.ensure_running()  # first, since starting it lifts the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            asyncio.run(self._runner.start(run_once=True))
        except Exception as error:
            self.runner_error = error
        finally:
            self.ended.set()

    def stop(self) -> None:
        """End the night's process, even if the runner has yet to start it."""
        deadline = time.monotonic() + _STOP_SECONDS
        told_to_stop: set[BaseProcess] = set()
        try:
            while not self.ended.wait(0.1) and time.monotonic() < deadline:
                for process in set(multiprocessing.active_children()) - told_to_stop:
                    process.terminate()
                    told_to_stop.add(process)
        finally:
            for process in multiprocessing.active_children():
                process.kill()
