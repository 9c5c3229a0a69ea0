"""The deployment files, checked offline: nothing here starts a container."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib

import pytest
import yaml

from flows.cli.arguments import parser
from scenarios.job.request import make_request
from tests.processes import BIN, ROOT

INFRA = ROOT / "infra"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
VERSION = PROJECT["version"]
GKE_DRIVER = "/usr/local/nvidia/lib64"


def check_command(words):
    """With the program's own parser."""
    if words[0] == "nightcube":
        parser().parse_args(words[1:])
    elif words[0] == "dask":
        from distributed.cli import dask_scheduler, dask_worker

        {"scheduler": dask_scheduler, "worker": dask_worker}[words[1]].main.make_context(words[1], words[2:])


def test_the_image_is_tidy_and_not_root():
    subprocess.run([BIN / "hadolint", INFRA / "Dockerfile"], check=True)
    assert re.findall(r"^USER (.*)", (INFRA / "Dockerfile").read_text(), re.MULTILINE) == ["10001"]


def test_the_image_finds_the_gpu_driver_where_gke_mounts_it():
    last_stage = (INFRA / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert f"\nENV LD_LIBRARY_PATH={GKE_DRIVER}\n" in last_stage


@pytest.mark.slow
def test_compose_has_no_default_password_and_publishes_only_prefect_on_loopback(program):
    command = [program("docker-compose"), "--file", INFRA / "compose.yaml", "config"]
    chosen = {"DATABASE_PASSWORD": "dummy", "PREFECT_LOGIN": "dummy:dummy", "NIGHTCUBE_DATA": "/srv/risk"}
    for missing in chosen:
        done = subprocess.run(
            command, env=os.environ | chosen | {missing: ""}, capture_output=True, text=True
        )
        assert done.returncode and missing in done.stderr
    services = yaml.safe_load(subprocess.check_output(command, env=os.environ | chosen))["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["prefect"]
    assert all("127.0.0.1" in str(port) for port in services["prefect"]["ports"])
    for name in ("scheduler", "worker", "nightly"):
        check_command(services[name]["command"])
    ours = [service for service in services.values() if service["image"] == f"nightcube:{VERSION}"]
    assert len(ours) == 4 and sum("build" in service for service in ours) == 1
    assert {service["pull_policy"] for service in ours} == {"never"}


@pytest.mark.parametrize("overlay", ["base", "gpu"])
def test_kubernetes_manifests_are_valid_and_closed_to_the_outside(program, tmp_path, overlay):
    text = subprocess.check_output(
        [program("kubectl"), "kustomize", INFRA / "kubernetes" / overlay], text=True
    )
    (tmp_path / "all.yaml").write_text(text)
    subprocess.run([BIN / "kubernetes-validate", "--strict", tmp_path / "all.yaml"], check=True)
    items = list(yaml.safe_load_all(text))
    kinds = {item["kind"] for item in items}
    assert "NetworkPolicy" in kinds and not kinds & {"Secret", "Ingress"}
    assert {item["spec"]["type"] for item in items if item["kind"] == "Service"} == {"ClusterIP"}
    for pod in (item["spec"]["template"]["spec"] for item in items if item["kind"] == "Deployment"):
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["fsGroupChangePolicy"] == "OnRootMismatch"
        check_command(pod["containers"][0]["command"])
    assert ("nvidia.com/gpu: 1" in text) == (overlay == "gpu")
    assert (f"name: LD_LIBRARY_PATH\n          value: {GKE_DRIVER}\n" in text) == (overlay == "gpu")


@pytest.mark.parametrize(("overlay", "tags"), [("base", [VERSION]), ("gpu", [VERSION, f"{VERSION}-cuda"])])
def test_the_site_overlay_takes_every_image_from_a_registry(program, tmp_path, overlay, tags):
    site = shutil.copytree(INFRA / "kubernetes", tmp_path / "kubernetes") / "site/kustomization.yaml"
    site.write_text(site.read_text().replace("[../base]", f"[../{overlay}]"))
    text = subprocess.check_output([program("kubectl"), "kustomize", site.parent], text=True)
    assert set(re.findall(r"image: (.*)", text)) == {f"registry.example/risk/nightcube:{tag}" for tag in tags}


@pytest.mark.slow
def test_the_slurm_driver_keeps_sqlite_off_the_home_folder_and_still_reads_its_profiles(tmp_path):
    home, node = tmp_path / "home", tmp_path / "node"
    (home / ".prefect").mkdir(parents=True)
    node.mkdir()
    profile = 'active = "risk"\n[profiles.risk]\nPREFECT_API_URL = "http://127.0.0.1:9/api"\n'
    (home / ".prefect/profiles.toml").write_text(profile)
    (node / "nightcube").write_text(  # in place of the run, the settings that it would have
        f"#!{BIN / 'python'}\n"
        "from prefect.settings import get_current_settings\n"
        "print(get_current_settings().api.url)\n"
        "print(get_current_settings().server.database.connection_url.get_secret_value())\n"
    )
    (node / "nightcube").chmod(0o755)
    env = os.environ | {"HOME": str(home), "SLURM_TMPDIR": str(node), "PATH": f"{node}:{os.environ['PATH']}"}
    del env["PREFECT_HOME"]
    command = ["bash", INFRA / "slurm/driver.sbatch", "job.toml", "2026-12-18"]
    url, database = subprocess.check_output(command, env=env, text=True).splitlines()
    assert url == "http://127.0.0.1:9/api" and database.startswith(f"sqlite+aiosqlite:///{node}/")


def test_the_slurm_example_is_a_valid_job():
    assert make_request(INFRA / "slurm/job.toml", as_of="2026-12-18").job.cluster.kind == "slurm"
    check_command(shlex.split((INFRA / "slurm/driver.sbatch").read_text().splitlines()[-1])[1:])


def test_the_oldest_prefect_that_we_allow_is_the_one_that_is_tested():
    """Prefect does not bound FastAPI from above, so an older server may not start on today's."""
    [locked] = re.findall(r"^prefect==(\S+)", (INFRA / "locks/dev.txt").read_text(), re.MULTILINE)
    assert f"prefect>={locked},<4" in PROJECT["dependencies"]


def test_the_locks_are_pinned_and_hold_no_address():
    lines = [line for path in INFRA.glob("locks/*.txt") for line in path.read_text().splitlines()]
    assert len(lines) > 100 and all("==" in line and "://" not in line for line in lines)
