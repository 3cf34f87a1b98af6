"""As far as the deployment files can be checked without Docker or a running systemd."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from deploy import trial

DEPLOY = Path(trial.__file__).parent
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def test_compose_gives_each_party_of_the_trial_its_own_volume_and_no_other():
    services = COMPOSE["services"]
    assert set(services) == {"prepare", "broker", *trial.ROLES}
    for name, role in trial.ROLES.items():
        assert services[name]["volumes"] == [f"{name}:/party"]
        assert services[name].get("command", ["site", "serve"]) == [role, "serve"]
        assert f"{name}:/trial/{name}" in services["prepare"]["volumes"]
    for service in services.values():
        assert "ports" not in service
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert (DEPLOY / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]


def test_preparing_for_compose_makes_what_the_containers_mount(tmp_path, cli):
    command = [sys.executable, DEPLOY / "trial.py", "--for-compose", tmp_path / "trial"]
    subprocess.run(command, check=True, capture_output=True)
    assert "prepared already" in subprocess.run(command, check=True, capture_output=True, text=True).stdout
    wanted = re.findall(r"/etc/rabbitmq/kmrelay/(\S+)", (DEPLOY / "rabbitmq.conf").read_text())
    made = {path.name for path in (tmp_path / "trial" / "broker").iterdir()}
    assert made == {*wanted, "rabbitmq.conf", "enabled_plugins"}
    (tmp_path / "trial" / "north").rename(tmp_path / "party")
    assert str(tmp_path) not in (tmp_path / "party" / "config.toml").read_text()
    cli("data", "check", tmp_path / "trial" / "hub" / "study.toml", "--dir", tmp_path / "party")


def test_dockerfile_copies_all_that_the_package_needs():
    copied = re.findall(r"^COPY (?!--)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    names = " ".join(copied).split()
    assert names == ["pyproject.toml", "README.md", "engine", "protocol", "workers"]
    assert all((DEPLOY.parent / name).exists() for name in names)
    assert {f"!{name}" for name in names} <= set((DEPLOY / "Dockerfile.dockerignore").read_text().split())


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="Install systemd to check the units.")
@pytest.mark.parametrize("role", ["site", "coordinator"])
def test_units_are_valid_and_hardened(role, tmp_path):
    unit = tmp_path / f"kmrelay-{role}.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    assert f"kmrelay {role} serve --dir /var/lib/kmrelay/{role}\n" in text
    unit.write_text(text.replace("/opt/kmrelay/bin/kmrelay", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True, check=False)
        assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr
