"""`nightcube nightly`: the process that starts a deployment's nights, one at a time and the oldest first.

Prefect's own runner will not do. It cancels a night when it is stopped, and ends when the server is away.
"""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.deployments.runner import DeploymentApplyError, RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from flows.cluster.signals import STOP_SIGNALS, stop_put_off
from flows.console import Console, duration
from flows.prefect.attempt import Attempt, Outcome
from flows.prefect.client import connect, describe, patience, require_server, server_url, short_timeouts
from flows.prefect.deployment import make_deployment
from flows.prefect.nights import LOOK_BACK, Nights, Retries, now
from scenarios.errors import InputError, RunError

_LONGEST_RETRY_DELAY = 365 * 24 * 3600
_LONGEST_HOLD_SECONDS = 600  # for which later nights wait for an earlier one's retry
_SECONDS_BETWEEN_WARNINGS = 600
_START_PATIENCES = 6  # two minutes, in which a server that was started at the same time comes up


def serve(job: Path, *, retries: int, retry_delay: float, **flags: Any) -> None:
    """Create or update the deployment, then start its runs until stopped."""
    if retries < 0 or retry_delay < 0:
        raise InputError("--retries and --retry-delay cannot be negative")
    if not retry_delay <= _LONGEST_RETRY_DELAY:
        raise InputError(f"--retry-delay is {retry_delay:g}, but must be a number of seconds, up to a year")
    deployment = make_deployment(job, **flags)
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a Prefect server that stays up: run `prefect server start`, and set PREFECT_API_URL"
        )
    console = Console()
    retrying = Retries(retries, retry_delay)
    with suppress(KeyboardInterrupt):  # Ctrl-C or SIGTERM, the usual way for it to end
        deployment_id = _deploy_once_up(deployment, retrying, console)
        console.say(
            f"Serving {deployment.full_name} from {server_url()}, at '{flags['cron']}' {flags['timezone']}"
        )
        _Serving(deployment_id, retrying, console).until_stopped()
    console.say("Stopped. The same command catches up")


def _deploy_once_up(deployment: RunnerDeployment, retries: Retries, console: Console) -> UUID:
    """Deploy, waiting for a server that after a reboot comes up later than we do. A wrong login ends the wait."""
    seconds = _START_PATIENCES * patience()
    deadline = time.monotonic() + seconds
    warned = False
    while True:
        try:
            require_server()
            return _deploy(deployment, retries, console)
        except RunError as error:
            if time.monotonic() >= deadline:
                raise RunError(f"{error}; check the server, and PREFECT_API_URL") from None
            if not warned:
                console.warn(f"{error}. Waiting up to {duration(seconds)} for it")
            warned = True
        time.sleep(1)


def _deploy(deployment: RunnerDeployment, retries: Retries, console: Console) -> UUID:
    """Create or update the deployment, and return its id."""
    try:
        with connect() as client, suppress(ObjectNotFound):
            # First, because the update forgets since when the schedule has been in force.
            existing = client.read_deployment_by_name(deployment.full_name)
            Nights(client, existing.id, retries, console).add_missed(since=now() - LOOK_BACK)
        # It makes a client of its own, which only settings can keep from waiting long.
        with short_timeouts(), temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: 1}):
            deployment_id = deployment.apply()
    except (httpx.HTTPError, DeploymentApplyError, RuntimeError) as error:
        raise RunError(f"cannot create the deployment {deployment.full_name}: {describe(error)}") from None
    assert isinstance(deployment_id, UUID)
    return deployment_id


class _Serving:
    """The loop. An attempt runs on by itself, so an outage only delays what is said to the server."""

    def __init__(self, deployment_id: UUID, retries: Retries, console: Console) -> None:
        self._deployment_id = deployment_id
        self._retries = retries
        self._console = console
        self._attempt: Attempt | None = None  # kept until Prefect has been told how it ended
        self._must_reclaim = True
        self._looked_until = now() - LOOK_BACK  # for missed nights
        self._held_until = now()
        self._warned_at: float | None = None  # None while the server answers

    def until_stopped(self) -> None:
        poll_seconds = get_current_settings().runner.poll_frequency
        try:
            while True:
                self._poll()
                if self._attempt and not self._attempt.ending:
                    self._attempt.wait(poll_seconds)
                else:
                    time.sleep(poll_seconds)
        finally:
            self._stop()

    def _poll(self) -> None:
        try:
            with connect() as client:
                self._advance(self._nights(client))
        except httpx.HTTPError as error:
            self._must_reclaim = True  # a claim may have been stored, and its answer lost
            if self._warned_at is None or time.monotonic() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
                self._console.warn(
                    f"{describe(error)}. A night under way goes on, and the rest are caught up when it is back"
                )
                self._warned_at = time.monotonic()
        except ObjectNotFound:
            raise RunError(
                f"the deployment is no longer on the Prefect server at {server_url()}; the same command creates it"
            ) from None
        else:
            if self._warned_at is not None:
                self._console.say("The Prefect server is back")
                self._warned_at = None

    def _advance(self, nights: Nights) -> None:
        """Do what has become due since the last poll."""
        looking_at = now()
        nights.add_missed(since=self._looked_until)
        self._looked_until = looking_at

        if self._attempt and not self._attempt.ending and nights.is_cancelled(self._attempt.flow_run.id):
            self._attempt.stop()
        self._settle(nights)
        if self._must_reclaim and not self._attempt:
            nights.reclaim()
            self._must_reclaim = False

        is_held = now() < self._held_until
        due = nights.due()  # even when busy, or Prefect shows the deployment as not ready
        if self._attempt or is_held:
            return
        for flow_run_id in due:
            with stop_put_off():  # or the night would be claimed, with no attempt to settle it
                if flow_run := nights.claim(flow_run_id):
                    self._attempt = Attempt(flow_run)
                    return

    def _settle(self, nights: Nights) -> None:
        """If the attempt has ended, tell Prefect what follows."""
        if not (self._attempt and (ending := self._attempt.ending)):
            return
        state = nights.settle(self._attempt.flow_run.id, ending)
        self._attempt = None
        # A lost cluster or store would fail later nights as well, so keep their order. Bad input is one night's.
        retry_at = state and state.is_scheduled() and state.state_details.scheduled_time
        if retry_at and ending.outcome is Outcome.FAILED and self._retries.delay <= _LONGEST_HOLD_SECONDS:
            self._held_until = retry_at

    def _stop(self) -> None:
        """End the attempt, and queue its night again. If Prefect cannot be told, the next start does that."""
        if not self._attempt:
            return
        for stop_signal in STOP_SIGNALS:
            signal.signal(stop_signal, signal.SIG_DFL)  # a second one ends this process at once
        if not self._attempt.ending:
            self._console.say("Stopping the night under way")
            self._attempt.stop()
        if self._warned_at is None:
            with suppress(httpx.HTTPError, ObjectNotFound), connect() as client:
                self._settle(self._nights(client))

    def _nights(self, client: SyncPrefectClient) -> Nights:
        return Nights(client, self._deployment_id, self._retries, self._console)
