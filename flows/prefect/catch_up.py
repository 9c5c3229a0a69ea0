"""Putting unfinished and missed nights back in Prefect's queue.

Prefect alone fails the test of a reboot. It leaves a flow run Running when its process dies, does not retry
one that crashed, and never schedules a time that passed while its server was down.
"""

import asyncio
import datetime
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse, FlowRunResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.server.schemas import schedules as server_schedules
from prefect.states import Cancelled, Failed, Late, Scheduled, State

from flows.console import Console
from flows.prefect.nightly import business_date
from flows.prefect.stages import crash_unfinished_stages
from scenarios.cube.reader import read_attributes
from scenarios.cube.stores.locate import locate
from scenarios.errors import InputError, RunError
from scenarios.job.request import make_request

LOOK_BACK = datetime.timedelta(days=31)  # as far as a report looks for an earlier cube
_MOST_INTERRUPTIONS = 10  # after which the night itself is taken to be what kills its process, or its machine
_INTERRUPTED = "Interrupted"


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


@dataclass(frozen=True)
class Nights:
    """The flow runs of one deployment. Each method can be repeated if the server is lost in the middle of it."""

    client: SyncPrefectClient
    deployment_id: UUID
    console: Console

    def due(self) -> list[FlowRunResponse]:
        """The nights whose time has come, in the order in which Prefect's runner takes them."""
        return self.client.get_scheduled_flow_runs_for_deployments(
            [self.deployment_id], scheduled_before=now()
        )

    def add_missed(self, since: datetime.datetime) -> None:
        """Queue each night that was scheduled since then, and has neither a flow run nor a complete cube."""
        deployment = self.client.read_deployment(self.deployment_id)
        for time in _scheduled_times(deployment, since):
            if self._scheduled_at(time) or _has_complete_cube(deployment.parameters, time):
                continue
            late: State = Late(scheduled_time=time, message="It was missed, and will be caught up")
            added = self.client.create_flow_run_from_deployment(
                self.deployment_id, state=late, idempotency_key=f"missed {self.deployment_id} {time}"
            )
            self._say(added, late)

    def requeue_unfinished(self) -> None:
        """Queue again each night whose process was stopped or killed. Call it only while no night is running."""
        for flow_run in self._read(state={"type": {"any_": ["CANCELLING"]}}):
            self._set_state(flow_run, Cancelled(message="By request"))
        for flow_run in self._read(state={"type": {"any_": ["PENDING", "RUNNING"]}}):
            self._requeue(flow_run, cause="Its end was not recorded")
        for flow_run in self._read(state={"name": {"any_": ["Crashed"]}}):
            if flow_run.state and flow_run.state.timestamp > now() - LOOK_BACK:
                self._requeue(flow_run, cause=flow_run.state.message)

    def _requeue(self, flow_run: FlowRun, cause: str | None) -> None:
        crash_unfinished_stages(self.client, flow_run.id)
        history = [state.name for state in self.client.read_flow_run_states(flow_run.id)]
        if history.count(_INTERRUPTED) + 1 >= _MOST_INTERRUPTIONS:
            message = f"It was interrupted {_MOST_INTERRUPTIONS} times. The last time: {cause}"
            self._set_state(flow_run, Failed(message=message))
            return
        policy = flow_run.empirical_policy
        if policy.retries is not None:  # Prefect counts every start, but an interruption uses up no retry
            policy.retries += 1
            self.client.update_flow_run(flow_run.id, empirical_policy=policy)
        # Its first time keeps its place in the queue, ahead of later nights.
        first_time = flow_run.expected_start_time
        self._set_state(flow_run, Scheduled(name=_INTERRUPTED, scheduled_time=first_time, message=cause))

    def cancel_repeats(self) -> None:
        """Cancel again the due nights that were cancelled. Updating a deployment schedules them afresh."""
        for flow_run in self.due():
            is_untouched = flow_run.auto_scheduled and flow_run.state_name in ("Scheduled", "Late")
            if not (is_untouched and flow_run.expected_start_time):
                continue
            same_night = self._scheduled_at(flow_run.expected_start_time)
            if any(other.state and other.state.is_cancelled() for other in same_night):
                self._set_state(flow_run, Cancelled(message="This night was cancelled before"))

    def say_how_it_ended(self, flow_run_id: UUID) -> None:
        """Say so, unless the night has been deleted or is for `requeue_unfinished` to report."""
        ended = {"type": {"any_": ["COMPLETED", "FAILED", "CANCELLED", "SCHEDULED"]}}
        for flow_run in self._read(id={"any_": [flow_run_id]}, state=ended):
            assert flow_run.state
            self._say(flow_run, flow_run.state)

    def _set_state(self, flow_run: FlowRun | FlowRunResponse, state: State) -> None:
        self.client.set_flow_run_state(flow_run.id, state, force=True)
        self._say(flow_run, state)

    def _say(self, flow_run: FlowRun | FlowRunResponse, state: State) -> None:
        reason = f": {state.message}" if state.message else ""
        needs_attention = not (state.is_completed() or state.is_cancelled())
        self.console.say(f"{title(flow_run)} is {state.name}{reason}", warning=needs_attention)

    def _scheduled_at(self, time: datetime.datetime) -> list[FlowRun]:
        return self._read(expected_start_time={"after_": time, "before_": time})

    def _read(self, **conditions: Any) -> list[FlowRun]:
        return self.client.read_flow_runs(
            deployment_filter=DeploymentFilter(id=DeploymentFilterId(any_=[self.deployment_id])),
            flow_run_filter=FlowRunFilter(**conditions),
        )


def title(flow_run: FlowRun | FlowRunResponse) -> str:
    """Name a night for a message, as "The night of 2026-12-18 (amber-heron)"."""
    scheduled = flow_run.expected_start_time or now()
    try:
        day = _as_of(flow_run.parameters, scheduled)
    except (KeyError, ValueError, TypeError, OSError):  # a run made by hand, with no real time zone
        day = scheduled.date()
    return f"The night of {day} ({flow_run.name})"


def _as_of(parameters: dict[str, Any], scheduled: datetime.datetime) -> datetime.date | str:
    timezone, previous_day = parameters.get("timezone", "UTC"), parameters.get("previous_day", False)
    return parameters.get("as_of") or business_date(scheduled, timezone, previous_day)


def _has_complete_cube(parameters: dict[str, Any], scheduled: datetime.datetime) -> bool:
    try:
        request = make_request(
            parameters["job"], as_of=_as_of(parameters, scheduled), out=parameters.get("out")
        )
        attributes = read_attributes(locate(request.out))
    except (InputError, RunError):  # the night's own run will say what is wrong
        return False
    return bool(attributes and attributes["complete"])


def _scheduled_times(deployment: DeploymentResponse, since: datetime.datetime) -> list[datetime.datetime]:
    """When the deployment should have run since then, in order. One time stands for each day."""
    times: list[datetime.datetime] = []
    for entry in deployment.schedules:
        if deployment.paused or not entry.active or not isinstance(entry.schedule, CronSchedule):
            continue
        # Before its last change the schedule may have been paused, or not have existed.
        start = max(since, entry.updated or since, deployment.updated or since)
        # The server's own class gives the same times as the server does when the clocks change.
        schedule = server_schedules.CronSchedule(**entry.schedule.model_dump())
        times += asyncio.run(schedule.get_dates(start=start, end=now()))
    last_of_day = {time.date(): time.astimezone(datetime.UTC) for time in sorted(times)}
    return list(last_of_day.values())
