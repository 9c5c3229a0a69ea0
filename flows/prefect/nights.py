"""A deployment's nights, as Prefect holds them: which were missed, which is next, and what follows an attempt.

Everything that a restart needs is in the flow runs' states, so the serving process keeps no file of its own.
"""

import asyncio
import datetime
from dataclasses import dataclass
from itertools import pairwise
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.server.schemas import schedules as server_schedules
from prefect.states import (
    AwaitingRetry,
    Cancelled,
    Completed,
    Crashed,
    Failed,
    Late,
    Pending,
    Scheduled,
    State,
)

from flows.console import Console
from flows.prefect.attempt import Ending, Outcome
from flows.prefect.nightly import business_date
from flows.prefect.states import end_stages, in_state

LOOK_BACK = datetime.timedelta(days=31)  # as far as a report looks for an earlier cube
_MOST_INTERRUPTIONS = 10  # after which the night itself is taken to be what kills its process, or its machine
_INTERRUPTED = "Interrupted"
_AWAITING_RETRY = "AwaitingRetry"
_UNDER_WAY = (StateType.PENDING, StateType.RUNNING)
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)
_RUNNER_STOPPED = (
    "Runner is shutting down."  # all that tells Prefect's own runner's cancelling from a person's
)


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


@dataclass(frozen=True)
class Retries:
    """How often a night that failed is tried again, and after how many seconds."""

    count: int
    delay: float


@dataclass(frozen=True)
class Nights:
    """The flow runs of one deployment. Each method can be repeated if the server is lost in the middle of it."""

    client: SyncPrefectClient
    deployment_id: UUID
    retries: Retries
    console: Console

    def add_missed(self, since: datetime.datetime) -> None:
        """Add the nights that have no flow run. Prefect schedules three ahead, and never one in the past."""
        for time in reversed(self._scheduled_times(since)):
            found = self._at(time)
            if any(flow_run.run_count for flow_run in found):
                return  # the nights before it were looked for when it ran
            if not found:
                late: State = Late(scheduled_time=time, message="Prefect had not scheduled this night")
                added = self.client.create_flow_run_from_deployment(
                    self.deployment_id, state=late, idempotency_key=f"missed {self.deployment_id} {time}"
                )
                self._say(added, "was missed, and will be caught up")

    def reclaim(self) -> None:
        """Queue again what a serving process left unfinished. Call it only while no attempt is running."""
        left = self._read(in_state(*_UNDER_WAY, StateType.CANCELLING))
        started_lately = FlowRunFilter.model_validate({"start_time": {"after_": now() - LOOK_BACK}})
        for latest in self._read(started_lately, sort=FlowRunSort.START_TIME_DESC, limit=1):
            if _was_cut_short(latest):
                left.append(latest)
        for flow_run in left:
            self.settle(flow_run.id, Ending(Outcome.INTERRUPTED, "it was left unfinished"))
        for flow_run in self._read(in_state(StateType.SCHEDULED)):
            if flow_run.state_name == "AwaitingConcurrencySlot":  # put off for a limit that is now gone
                self.client.set_flow_run_state(
                    flow_run.id, Late(scheduled_time=flow_run.expected_start_time), force=True
                )

    def due(self) -> list[UUID]:
        """The flow runs whose time has come, the oldest night first. Asking shows the deployment as ready."""
        found = self.client.get_scheduled_flow_runs_for_deployments(
            [self.deployment_id], scheduled_before=now()
        )
        found.sort(key=lambda flow_run: flow_run.expected_start_time or now())
        return [flow_run.id for flow_run in found]

    def claim(self, flow_run_id: UUID) -> FlowRun | None:
        """Take a due night, and return the flow run to attempt. None if it is not to be run after all."""
        flow_run = self._find(flow_run_id)
        if not (flow_run and flow_run.state and flow_run.state.is_scheduled()):
            return None
        if self._repeats_a_cancelled_night(flow_run):
            self.client.set_flow_run_state(flow_run.id, Cancelled(message="This night was cancelled before"))
            self._say(flow_run, "was cancelled")
            return None
        if flow_run.state.state_details.deployment_concurrency_lease_id:
            flow_run = self._replace(flow_run)
        if self.client.set_flow_run_state(flow_run.id, Pending()).status != SetStateStatus.ACCEPT:
            return None
        self._say(flow_run, "starts")
        return self.client.read_flow_run(flow_run.id)

    def is_cancelled(self, flow_run_id: UUID) -> bool:
        """Whether someone has cancelled it, or deleted it."""
        flow_run = self._find(flow_run_id)
        return flow_run is None or flow_run.state_type in _CANCELLED

    def settle(self, flow_run_id: UUID, ending: Ending) -> State | None:
        """Give a flow run the state that follows an attempt, unless it has one already. Return its state."""
        flow_run = self._find(flow_run_id)
        if flow_run is None:
            return None
        end_stages(self.client, flow_run.id)
        state = flow_run.state
        if flow_run.state_type in _UNDER_WAY or _was_cut_short(flow_run):
            state = self.client.set_flow_run_state(flow_run.id, self._state_after(flow_run, ending)).state
        if self.client.read_flow_run(flow_run.id).state_type == StateType.CANCELLING:
            state = self.client.set_flow_run_state(flow_run.id, Cancelled(message="by request")).state
        if state:
            text = f"is {state.name}: {state.message}" if state.message else f"is {state.name}"
            self._say(flow_run, text, warning=not (state.is_completed() or state.is_cancelled()))
        return state

    def _state_after(self, flow_run: FlowRun, ending: Ending) -> State:
        if ending.outcome is Outcome.FINISHED:
            return Completed(name=ending.state_name, message=ending.message)
        if ending.outcome is Outcome.INTERRUPTED:
            if self._times_in(_INTERRUPTED, flow_run) + 1 >= _MOST_INTERRUPTIONS:
                return Failed(
                    message=f"interrupted {_MOST_INTERRUPTIONS} times; the last time, {ending.message}"
                )
            return Scheduled(
                name=_INTERRUPTED, scheduled_time=flow_run.expected_start_time, message=ending.message
            )
        retry = self._times_in(_AWAITING_RETRY, flow_run) + 1
        if retry > self.retries.count:
            return Failed(message=ending.message)
        return AwaitingRetry(
            scheduled_time=now() + datetime.timedelta(seconds=self.retries.delay),
            message=f"{ending.message}. Retry {retry} of {self.retries.count} is in {self.retries.delay:g} s",
        )

    def _times_in(self, state_name: str, flow_run: FlowRun) -> int:
        """How often it has been put in this state. A person who retries it in Prefect starts the count again."""
        history = sorted(self.client.read_flow_run_states(flow_run.id), key=lambda state: state.timestamp)
        count = 0
        for before, after in pairwise(history):
            if before.is_final() and not before.is_crashed():
                count = 0
            elif after.name == state_name:
                count += 1
        return count

    def _scheduled_times(self, since: datetime.datetime) -> list[datetime.datetime]:
        """When the deployment should have run since then, in order. One time stands for each day."""
        deployment = self.client.read_deployment(self.deployment_id)
        times: list[datetime.datetime] = []
        for entry in deployment.schedules:
            if deployment.paused or not entry.active or not isinstance(entry.schedule, CronSchedule):
                continue
            # The server's own class, so that the times are the same as its own when the clocks change.
            schedule = server_schedules.CronSchedule(**entry.schedule.model_dump())
            # Until its last change, it may have been paused.
            start = max(since, entry.updated or since, deployment.updated or since)
            times += asyncio.run(schedule.get_dates(start=start, end=now()))
        last_of_day = {time.date(): time.astimezone(datetime.UTC) for time in sorted(times)}
        return list(last_of_day.values())

    def _repeats_a_cancelled_night(self, flow_run: FlowRun) -> bool:
        """Updating a deployment makes Prefect schedule its future nights afresh, even those that were cancelled."""
        if not (flow_run.auto_scheduled and flow_run.expected_start_time):
            return False
        if flow_run.state_name not in ("Scheduled", "Late"):  # it has begun, or a person has asked for it
            return False
        return any(other.state_type in _CANCELLED for other in self._at(flow_run.expected_start_time))

    def _replace(self, flow_run: FlowRun) -> FlowRun:
        """Hand a night over to a new flow run.

        One that ran under a concurrency limit keeps its lease in every later state, and crashes on renewing it.
        """
        new = self.client.create_flow_run_from_deployment(
            self.deployment_id,
            parameters=flow_run.parameters,
            state=Late(scheduled_time=flow_run.expected_start_time),
            idempotency_key=f"replaces {flow_run.id} {flow_run.state_id}",
        )
        replaced: State = Crashed(name="Replaced", message=f"The flow run {new.name} resumes this night")
        self.client.set_flow_run_state(flow_run.id, replaced)
        return new

    def _at(self, time: datetime.datetime) -> list[FlowRun]:
        exactly = {"after_": time, "before_": time}
        return self._read(FlowRunFilter.model_validate({"expected_start_time": exactly}))

    def _read(
        self,
        which: FlowRunFilter,
        sort: FlowRunSort = FlowRunSort.EXPECTED_START_TIME_ASC,
        limit: int | None = None,
    ) -> list[FlowRun]:
        ours = DeploymentFilter(id=DeploymentFilterId(any_=[self.deployment_id]))
        return self.client.read_flow_runs(
            deployment_filter=ours, flow_run_filter=which, sort=sort, limit=limit
        )

    def _find(self, flow_run_id: UUID) -> FlowRun | None:
        try:
            return self.client.read_flow_run(flow_run_id)
        except ObjectNotFound:
            return None

    def _say(self, flow_run: FlowRun, text: str, *, warning: bool = False) -> None:
        self.console.say(f"The night of {_as_of(flow_run)} ({flow_run.name}) {text}", warning=warning)


def _was_cut_short(flow_run: FlowRun) -> bool:
    """Whether Prefect ended it because its process was stopped, and not because anyone meant to."""
    state = flow_run.state
    return state is not None and (state.name == "Crashed" or state.message == _RUNNER_STOPPED)


def _as_of(flow_run: FlowRun) -> str:
    """Its date, for a message."""
    given = flow_run.parameters
    scheduled = flow_run.expected_start_time or now()
    try:
        day = business_date(scheduled, given.get("timezone", "UTC"), given.get("previous_day", False))
    except (KeyError, ValueError, TypeError, OSError):  # a run made by hand, with no real time zone
        day = scheduled.date()
    return str(given.get("as_of") or day)
