"""Kills a run's driver, workers, scheduler and store at seeded random moments, and compares its cube's bits.

    python -m tests.soak [--kills 200] [--seed 1]

The set-ups take turns. In each round a new cube overwrites the last, and the same command is given again until
it ends well. Before each such attempt, the cube must open, whole, as the old one or the new.
"""

import argparse
import os
import random
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import cycle, pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil

from scenarios.cube.reader import Cube
from scenarios.cube.stores.locate import locate
from scenarios.cube.verify import verify
from scenarios.valuation import plan
from tests import jobs
from tests.processes import DaskCluster, Started, wait_until
from tests.s3 import BUCKET, S3

TRADES_A_BLOCK = 16
# The drivers cut as finely as `slow_machine` does, so that a small job has many blocks and saved parts.
DRIVER = f"""
import sys
from flows.cli import main
from flows.cluster import placement
from tests.slow_machine import FINE_CUTS, plan
for module, name, value in FINE_CUTS:
    setattr(module, name, value)
plan._MOST_TRADES_A_CHUNK = {TRADES_A_BLOCK}
placement.MOST_SECONDS_IN_DRIVER = float(sys.argv.pop(1))
import flows.run.overnight
print("loaded", flush=True)
sys.exit(main())
"""
SCENARIOS = jobs.GRID + '[[stress]]\nname = "fall"\nspot = -0.04\n[reverse]\n'
MOST_KILLS_A_ROUND = 4
MOST_OUTAGE_SECONDS = 2.0
MOST_QUIET_ATTEMPTS = 2  # once the kills of a round are over


class SetUp(NamedTuple):
    name: str
    victims: tuple[str, ...]
    own_cluster: bool = False  # a scheduler and two workers, which outlive the driver
    on_s3: bool = False
    small_job_seconds: float = 0.0  # below which a first attempt is priced in the driver


VICTIMS = ("store", "scheduler", "worker", "driver")
SET_UPS = (
    SetUp("the driver alone and a folder", ("driver",), small_job_seconds=np.inf),
    SetUp("a Dask cluster and S3", VICTIMS, own_cluster=True, on_s3=True),
    SetUp("worker processes and a folder", ("driver", "worker")),
    SetUp("a Dask cluster and a folder", ("scheduler", "worker", "driver"), own_cluster=True),
)


class Job(NamedTuple):
    path: Path
    files: dict[str, bytes]  # of its cube, made with nothing killed


def two_jobs(folder):
    """They differ in their sizes and in their measures, so that each cube has files that the other lacks."""
    found = []
    for copies, top in ((5, 'measures = ["price", "delta"]'), (4, 'measures = ["price", "vega"]')):
        book = pd.concat([jobs.table(jobs.BOOK + jobs.SIMULATED)] * copies, ignore_index=True)
        book = book.assign(trade_id=book.index, quantity=book["quantity"] * np.linspace(1, 2, len(book)))
        path = jobs.write_job(folder / f"job-{copies}", SCENARIOS, book=book, top=top)
        with patch.object(plan, "_MOST_TRADES_A_CHUNK", TRADES_A_BLOCK):
            found.append(Job(path, jobs.files_of(jobs.cube_of(path))))
    return found


class Rig:
    """One set-up's processes and store."""

    def __init__(self, set_up, folder, store, stack):
        self.set_up, self.folder, self.store = set_up, folder, store
        folder.mkdir()
        self.out = f"s3://{BUCKET}/cube.zarr" if set_up.on_s3 else str(folder / "cube.zarr")
        self.cluster = None
        self.seconds = 0.0  # that an undisturbed run takes
        self.rounds = 0
        stack.callback(self.stop_cluster)
        if set_up.own_cluster:
            self.start_cluster()

    def start_cluster(self):
        self.cluster = DaskCluster(self.folder)
        self.cluster.add_worker(), self.cluster.add_worker()

    def stop_cluster(self):
        if self.cluster:
            self.cluster.__exit__()

    def start(self, job):
        where = ("--scheduler", self.cluster.address) if self.cluster else ("--workers", 2)
        command = ("run", job.path, "--no-prefect", "--overwrite", "--out", self.out, *where)
        driver = Started(self.folder, "python", "-c", DRIVER, self.set_up.small_job_seconds, *command)
        wait_until(lambda: driver.output)  # until it has loaded its libraries, a run has nothing to lose
        return driver

    def kill(self, victim, driver, dice):
        """Returns whether there was one to kill."""
        if victim == "driver":
            driver.process.kill()
        elif victim == "store":
            self.store.stop_front()
            time.sleep(dice.uniform(0, MOST_OUTAGE_SECONDS))
            self.store.start_front()
        elif victim == "scheduler":
            self.cluster.scheduler.kill()
            assert driver.wait() in (0, 1), driver.output
            self.stop_cluster()
            self.start_cluster()
        elif self.cluster:
            self.cluster.workers.pop(dice.randrange(len(self.cluster.workers))).kill()
            self.cluster.add_worker()
        else:
            workers = _workers_of(driver)
            if not workers:
                return False
            with suppress(psutil.NoSuchProcess):
                dice.choice(workers).kill()
        return True

    def files(self):
        """Of the cube that can be opened now, which must be whole."""
        cube = Cube(self.out).require_complete()
        assert not verify(cube)
        return cube.files

    def check_is_one_of(self, two):
        root = self.files().read("zarr.json")
        assert root in [job.files["zarr.json"] for job in two]

    def check_is(self, job):
        found = self.store.objects("cube.zarr/") if self.set_up.on_s3 else jobs.files_of(self.out)
        differing = [key for key in found.keys() | job.files.keys() if found.get(key) != job.files.get(key)]
        assert not differing, differing
        assert not locate(f"{self.out}.new").names()


def _workers_of(driver):
    with suppress(psutil.Error):
        children = psutil.Process(driver.process.pid).children()
        return [child for child in children if "resource_tracker" not in " ".join(child.cmdline())]
    return []


def undisturbed_round(rig, job):
    with rig.start(job) as driver:
        started = time.monotonic()
        assert driver.wait() == 0, driver.output
        rig.seconds = time.monotonic() - started
    rig.check_is(job)


def disturbed_round(rig, two, victims, dice, tally):
    """Replace one job's cube by the other's, killing each of the victims on the way if it lasts so long."""
    rig.rounds += 1
    job = two[rig.rounds % 2]
    quiet_attempts = 0
    while True:
        quiet_attempts += not victims
        with rig.start(job) as driver:
            killed = _kill_during(rig, driver, victims, dice, tally)
            code = driver.wait()
            wait_until(lambda: not driver.family(), 30)  # no worker outlives its driver
        assert "Traceback" not in driver.output, driver.output
        tally["attempts"] += 1
        if code == 0:
            break
        # A run may stop if its workers are killed again and again, but must ride out a store's outage.
        assert {"driver", "scheduler"} & set(killed) or killed.count("worker") > 1, driver.output
        assert quiet_attempts < MOST_QUIET_ATTEMPTS, driver.output
        rig.check_is_one_of(two)
    rig.check_is(job)
    tally["cubes"] += 1


def _kill_during(rig, driver, victims, dice, tally):
    """Kill victims, taking them off the list, for as long as the driver lives. Returns those killed."""
    killed = []
    moments = sorted(dice.uniform(0, rig.seconds) for _ in victims)
    for earlier, moment in pairwise([0, *moments]):
        with suppress(subprocess.TimeoutExpired):
            driver.process.wait(moment - earlier)
        if driver.process.poll() is not None:
            break
        if rig.kill(victims[0], driver, dice):
            killed.append(victims.pop(0))
            tally[killed[-1]] += 1
        if "driver" in killed:
            break
    return killed


def soak(folder, kills, seed, set_ups=SET_UPS, say=print):
    """Returns how many of each victim were killed, with the `attempts` and the `cubes` compared."""
    dice, tally = random.Random(seed), Counter()
    with ExitStack() as stack:
        store = stack.enter_context(S3())
        stack.enter_context(patch.dict(os.environ, store.environment))
        two = two_jobs(folder)
        rigs = [Rig(set_up, folder / f"rig-{number}", store, stack) for number, set_up in enumerate(set_ups)]
        turns = {rig: cycle(rig.set_up.victims) for rig in rigs}
        for rig in rigs:
            undisturbed_round(rig, two[0])
        in_turn = cycle(rigs)
        while left := kills - sum(tally[victim] for victim in VICTIMS):
            rig = next(in_turn)
            victims = [next(turns[rig]) for _ in range(min(MOST_KILLS_A_ROUND, left))]
            dice.shuffle(victims)
            disturbed_round(rig, two, victims, dice, tally)
            say(f"{rig.set_up.name}: the same bits; so far {dict(tally)}")
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as temporary:
        soak(Path(temporary), arguments.kills, arguments.seed)
    print(f"Every cube had the bits of an undisturbed run, through {arguments.kills} kills.")
