"""A killed run keeps the parts that it priced. The measure is the cube of an undisturbed run, in one task."""

import re
import shutil
from dataclasses import replace

import pytest

from flows import run_job
from scenarios import open_cube
from scenarios.cube import layout, saved
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores.locate import locate
from scenarios.cube.writer import Target
from scenarios.errors import RunError
from scenarios.reverse_stress.worst_move import Finding, searches
from scenarios.status import PENDING
from scenarios.valuation import plan
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.revalue import all_failed, revalue
from tests import jobs
from tests.flows.test_remote import s3  # noqa: F401
from tests.processes import DaskCluster, Started, wait_until
from tests.slow_machine import FINE_CUTS

pytestmark = pytest.mark.slow

SLOW_MACHINE = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['tests.slow_machine']"}
MARKET = "underlying,spot,vol,rate,dividend,cev_beta\nFLAT,100,0.2,0.03,0,\nCEV,100,0.2,0.03,0,0.5\n"
# One block: a closed form, two trades that are cut by scenario, and two that are priced whole.
BOOK = """\
trade_id,underlying,product,option,strike,barrier_type,barrier,expiry,engine,quantity
A,FLAT,vanilla,call,100,,,2027-06-18,,10
B,CEV,fixed_lookback,call,100,,,2027-06-18,monte_carlo,20
C,CEV,barrier,call,100,up_out,115,2027-09-17,monte_carlo,-30
D,CEV,barrier,put,100,down_out,85,2027-06-18,pde,40
E,CEV,barrier,put,100,down_in,85,2027-09-17,pde,50
"""
SCENARIOS = "[grid]\nspot = { from = -0.2, to = 0.2, points = 5 }\nvol = [0, 0.05]\n"
PRICED_BEFORE_THE_KILL = 6


def write_job(folder, rest=SCENARIOS, book=BOOK):
    return jobs.write_job(folder, rest, book=book, market=MARKET, top='measures = ["price", "delta"]')


def priced(folder):
    return (folder / "priced").read_text().splitlines()


def part_files(cube):
    return sorted((cube / layout.SAVED).glob("block-0/trades-*"))


def run_slowly(folder, *flags, env=SLOW_MACHINE):
    return Started(
        folder, "python", "-m", "tests.slow_machine", "run", "job.toml", "--no-prefect", *flags, env=env
    )


def started_cube(job, out):
    """The plan of a job, and its cube as it is before anything is priced."""
    planned = plan.Plan(jobs.read(job))
    target = Target(locate(out), planned.fingerprint)
    StaticFiles(planned).write(target)
    return planned, target


@pytest.fixture(scope="module")
def undisturbed(cluster, tmp_path_factory):
    job = write_job(tmp_path_factory.mktemp("undisturbed"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_SECONDS_A_TASK", 1e9)
        return jobs.files_of(run_job(job, scheduler=cluster.address, prefect=False).cube)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A run that stuck on a part, and was killed with its worker. Gives its folder and its output."""
    folder = tmp_path_factory.mktemp("killed")
    write_job(folder)
    (folder / "priced").touch()
    (folder / "stall").write_text(str(PRICED_BEFORE_THE_KILL))
    with run_slowly(folder, "--workers", 1) as driver:
        wait_until(lambda: len(part_files(folder / "cube.zarr")) == PRICED_BEFORE_THE_KILL)
        lines = driver.output.count("Pricing:")
        wait_until(lambda: driver.output.count("Pricing:") >= lines + 2)
    (folder / "stall").unlink()
    return folder, driver.output


@pytest.fixture
def _cut_finely(monkeypatch):
    for module, name, value in FINE_CUTS:
        monkeypatch.setattr(module, name, value)


def test_progress_goes_on_while_no_task_ends(killed):
    _, output = killed
    *_, earlier, later = re.findall(r"Pricing: (\d) of 5 trades, [\d.]+% of the work in (\S+); about", output)
    assert earlier[0] == later[0] and earlier[1] < later[1]


@pytest.mark.usefixtures("_cut_finely")
@pytest.mark.long
def test_a_killed_run_prices_only_what_it_had_not_saved_whole(killed, undisturbed, command, tmp_path):
    shutil.copytree(killed[0], tmp_path, dirs_exist_ok=True)
    cube = tmp_path / "cube.zarr"
    assert command("verify", cube)[0] == 1
    truncated, altered, misnamed, *intact = part_files(cube)
    truncated.write_bytes(truncated.read_bytes()[:-9])
    contents = bytearray(altered.read_bytes())
    contents[len(contents) // 2] ^= 1
    altered.write_bytes(contents)
    misnamed.write_bytes(intact[0].read_bytes())
    (misnamed.parent / "trades-3-99").write_text("not a part")

    with run_slowly(tmp_path, "--workers", 2) as driver:
        assert driver.wait() == 0, driver.output
    assert "An earlier attempt saved" in driver.output
    assert jobs.files_of(cube) == undisturbed and not (cube / layout.SAVED).exists()
    assert command("verify", cube)[0] == 0

    block = plan.Plan(jobs.read(tmp_path / "job.toml")).block(0)
    all_parts = [part for span in block.spans(plan.seconds_a_task(2, 1e9)) for part in block.parts(span)]
    assert len(priced(tmp_path)) - PRICED_BEFORE_THE_KILL == len(all_parts) - len(intact)


def test_a_run_that_would_cut_the_block_otherwise_resumes_to_the_same_bytes(
    killed, undisturbed, run, tmp_path
):
    shutil.copytree(killed[0], tmp_path, dirs_exist_ok=True)
    assert jobs.files_of(run(tmp_path / "job.toml").cube) == undisturbed


def test_a_part_from_other_inputs_reads_as_missing(tmp_path):
    planned, target = started_cube(write_job(tmp_path), tmp_path / "cube.zarr")
    part = Part(Span(0, 1))
    batch = part.of(planned.block(0).batch)
    saved.save_part(target, 0, part, batch, all_failed(batch, "planted"))
    assert saved.load_part(target, 0, part, batch).message.tolist() == ["planted"]
    assert saved.load_part(Target(target.location, run="another"), 0, part, batch) is None
    # A part whose trades are now reused is not loaded.
    assert saved.load_part(target, 0, part, replace(batch, status=batch.status + PENDING)) is None


def test_a_late_task_leaves_nothing_in_a_cube_that_is_finished_or_gone(run, tmp_path):
    job = write_job(tmp_path, book=jobs.table(BOOK).head(1))
    cube = run(job).cube
    planned = plan.Plan(jobs.read(job))
    batch = planned.block(0).batch
    late = (Target(locate(cube), planned.fingerprint), 0, Part(Span(0, 1)), batch, revalue(batch))
    saved.save_part(*late)
    assert not saved.list_parts(locate(cube))
    shutil.rmtree(cube)
    with pytest.raises(RunError, match="removed or replaced"):
        saved.save_part(*late)
    assert not (tmp_path / "cube.zarr").exists()


@pytest.mark.usefixtures("_cut_finely")
@pytest.mark.long
def test_parts_are_kept_on_s3_and_removed_by_block(s3, undisturbed, tmp_path):  # noqa: F811
    job, url = write_job(tmp_path), "s3://risk/parts/cube.zarr"
    planned, target = started_cube(job, url)
    part = Part(Span(0, 1))
    batch = part.of(planned.block(0).batch)
    results = revalue(batch)
    for block in (0, 1, 10):
        saved.save_part(target, block, part, batch, results)
    saved.discard_block(target.location, 1)
    assert saved.list_parts(target.location) == {0: {part}, 10: {part}}
    assert saved.load_part(target, 0, part, part.of(planned.block(0).batch)).status == results.status
    s3.run(job, out=url)
    assert s3.holds_just(undisturbed, "parts/cube.zarr/")


def test_a_slow_reverse_stress_resumes_from_its_findings(run, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.run.reverse_stress.SECONDS_WORTH_SAVING", 0.0)
    job = write_job(tmp_path, SCENARIOS + "[reverse]\n", book=jobs.table(BOOK).head(1))
    planned, target = started_cube(job, tmp_path / "cube.zarr")
    saved.save_finding(target, next(searches(planned, [])).key, Finding(-0.125, -777.0, float("nan")))
    assert open_cube(run(job).cube, "reverse").worst_pnl.values.tolist() == [-777]
    assert not (tmp_path / "cube.zarr" / layout.SAVED).exists()


@pytest.mark.usefixtures("_cut_finely")
@pytest.mark.long
def test_the_parts_of_a_dead_worker_are_read_back_and_not_priced_again(undisturbed, tmp_path):
    write_job(tmp_path)
    (tmp_path / "priced").touch()
    (tmp_path / "stall").write_text(str(PRICED_BEFORE_THE_KILL))
    with DaskCluster(tmp_path) as own:
        first = own.add_worker(env=SLOW_MACHINE)
        with run_slowly(tmp_path, "--scheduler", own.address) as driver:
            wait_until(lambda: len(part_files(tmp_path / "cube.zarr")) == PRICED_BEFORE_THE_KILL)
            first.kill()
            (tmp_path / "stall").unlink()
            own.add_worker(env=SLOW_MACHINE)
            assert driver.wait() == 0, driver.output
    block = plan.Plan(jobs.read(tmp_path / "job.toml")).block(0)
    assert len(priced(tmp_path)) == sum(
        len(block.parts(span)) for span in block.spans(plan.seconds_a_task(1, 1e9))
    )
    assert jobs.files_of(tmp_path / "cube.zarr") == undisturbed
