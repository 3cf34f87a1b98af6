#!/usr/bin/env python3
"""Bring up a TLS federation of three synthetic hospitals and a coordinator, and run a study through it.

It takes the steps of docs/setup.md with the `kmrelay` command, against a private RabbitMQ node that runs on the
files that the keeper wrote. With --for-compose it only prepares the folders that compose.yaml mounts.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from deploy.private_broker import HOW_TO_INSTALL, PrivateBroker, find_server, free_port

KMRELAY = [sys.executable, "-m", "kmrelay"]
ROLES = {"hub": "coordinator", "north": "site", "lakeside": "site", "valley": "site"}
SITES = [name for name, role in ROLES.items() if role == "site"]


def kmrelay(home: Path, *arguments: str, show: bool = False) -> str:
    print(f"$ kmrelay {shlex.join(arguments)}", flush=True)
    done = subprocess.run([*KMRELAY, *arguments], cwd=home, stdout=subprocess.PIPE, text=True, check=False)
    if show or done.returncode:
        print(done.stdout, flush=True)
    if done.returncode:
        sys.exit(f"That step failed with status {done.returncode}.")
    return done.stdout


def prepare(home: Path, *brokers: str) -> None:
    """A folder per party and one for the broker. All their paths are relative, so they can be mounted anywhere."""
    kmrelay(home, "demo", "--recommended", "--out", "demo")
    urls, keeper = [f"--broker={url}" for url in brokers], "--federation-dir=keeper"
    kmrelay(home, "federation", "create", "--name", "trial", *urls, keeper)
    confirmed = []
    for name, role in ROLES.items():
        (home / name).mkdir(mode=0o700, exist_ok=True)
        options = []
        if role == "site":
            data = Path(shutil.copy(home / "demo" / "synthetic" / f"{name}.csv", home / name / "patients.csv"))
            columns = data.read_text().partition("\n")[0]
            options = [f"--data={name}/patients.csv", "--least-min-cell=5", f"--columns={columns}"]
        created = kmrelay(home, "init", "--dir", name, "--name", name, "--role", role, *urls, "--request", *options)
        confirmed.append(f"--fingerprint={fingerprint_in(created)}")
    shutil.copy(home / "demo" / "synthetic" / "study.toml", home / "hub")
    requests = [f"{name}/{name}.request.toml" for name in ROLES]
    fingerprint = fingerprint_in(kmrelay(home, "federation", "admit", *requests, *confirmed, keeper, show=True))
    for name in ROLES:
        kmrelay(home, "join", f"keeper/welcome/{name}.welcome.toml", "--fingerprint", fingerprint, "--dir", name)
    shutil.copytree(home / "keeper" / "broker", home / "broker", dirs_exist_ok=True)


def fingerprint_in(printed: str) -> str:
    return str(re.findall(r"fingerprint: (\S+)", printed)[0])


def tls_broker(home: Path, port: int, more: str = "") -> PrivateBroker:
    """The keeper's rabbitmq.conf, on loopback alone and with its files where they are."""
    files = home / "broker"
    config = (files / "rabbitmq.conf").read_text().replace("/etc/rabbitmq/kmrelay", str(files))
    config = re.sub(r"(?m)(?<=^listeners.ssl.default = )\d+", f"127.0.0.1:{port}", config).replace("= 1GB", "= 50MB")
    return PrivateBroker(home / f"node-{port}", port, config + more, (files / "enabled_plugins").read_text())


@contextmanager
def daemon(home: Path, name: str) -> Iterator[None]:
    print(f"$ kmrelay {ROLES[name]} serve --dir {name} &", flush=True)
    with (home / f"{name}.log").open("ab") as log:
        process = subprocess.Popen([*KMRELAY, ROLES[name], "serve", "--dir", name], cwd=home, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        process.wait()
    if process.returncode:
        sys.exit(f"The daemon of {name} failed:\n{(home / f'{name}.log').read_text()[-2000:]}")


def run_study(home: Path) -> None:
    run = json.loads(kmrelay(home, "study", "submit", "hub/study.toml", "--dir", "hub", "--json"))
    for _ in range(120):
        if not json.loads(kmrelay(home, "study", "status", run["run"], "--dir", "hub", "--json"))["unreached"]:
            break
        time.sleep(1)
    for name in SITES:
        kmrelay(home, "officer", "approve", run["digest"], "--dir", name, "--who", "trial", "--why", "synthetic data")
    kmrelay(home, "study", "wait", run["run"], "--dir", "hub", "--out", "result", "--timeout", "300", show=True)
    for name, role in ROLES.items():
        kmrelay(home, role, "health", "--dir", name)


def run_natively(home: Path) -> None:
    if not find_server():
        sys.exit(HOW_TO_INSTALL)
    port = free_port()
    prepare(home, f"amqps://localhost:{port}/kmrelay")
    print("Starting RabbitMQ ...", flush=True)
    with tls_broker(home, port), ExitStack() as daemons:
        for name in ROLES:
            kmrelay(home, "check", "--dir", name, show=name == SITES[0])
            daemons.enter_context(daemon(home, name))
        run_study(home)
    for name in ROLES:
        kmrelay(home, "audit", "export", "--dir", name, "--out", f"{name}.jsonl")
    kmrelay(home, "audit", "verify", "--roster", "keeper/roster.toml", *(f"{name}.jsonl" for name in ROLES), show=True)
    ours, demo = (json.loads((home / folder / "result.json").read_text()) for folder in ("result", "demo"))
    if any(ours[part] != demo[part] for part in ("arms", "propensity", "unweighted", "weighted")):
        sys.exit("The result differs from that of `kmrelay demo --recommended`.")
    print("The trial succeeded: its result equals that of `kmrelay demo --recommended`, and all audit logs verify.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="an empty folder to keep the trial in")
    parser.add_argument("--for-compose", action="store_true")
    arguments = parser.parse_args()
    if arguments.for_compose and not arguments.folder:
        parser.error("--for-compose needs a folder")
    with tempfile.TemporaryDirectory(prefix="kmrelay-trial-") as scratch:
        home = Path(arguments.folder or scratch).resolve()
        home.mkdir(parents=True, exist_ok=True)
        if arguments.for_compose and (home / "broker" / "definitions.json").exists():
            print("The folders are prepared already.")
        elif any(path.is_file() for path in home.rglob("*")):
            parser.error(f"{home} is not empty; name a new folder")
        elif arguments.for_compose:
            prepare(home, "amqps://broker/kmrelay")
        else:
            run_natively(home)


if __name__ == "__main__":
    main()
