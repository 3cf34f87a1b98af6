"""A RabbitMQ node of one's own, on loopback, for the trial, the tests and the benchmarks. It needs no privileges."""

import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

HOW_TO_INSTALL = "RabbitMQ is missing. Install rabbitmq-server, or name its start script in KMRELAY_RABBITMQ_SERVER."
_STARTUP_SECONDS = 180


def find_server() -> str | None:
    """On Debian the script on the PATH is a wrapper that switches to the system's node, so the real one comes first."""
    names = (os.environ.get("KMRELAY_RABBITMQ_SERVER", ""), "/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
    return next(filter(None, map(shutil.which, names)), None)


def free_port() -> int:
    """From below the range that the kernel hands to clients, so that none takes it while the node restarts."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 15_000 + int.from_bytes(os.urandom(2)) % 10_000))
            return int(probe.getsockname()[1])


class PrivateBroker:
    """`config` is the text of a rabbitmq.conf that listens on `port`. Without one: plain AMQP, as guest."""

    def __init__(self, home: Path, port: int | None = None, config: str | None = None, plugins: str = "[].") -> None:
        self.home, self.port, self._epmd_port = home, port or free_port(), free_port()
        self.url = f"amqp://guest:guest@127.0.0.1:{self.port}/"
        home.mkdir(parents=True, exist_ok=True)
        (home / "rabbitmq.conf").write_text(config or f"listeners.tcp.default = 127.0.0.1:{self.port}\n")
        (home / "enabled_plugins").write_text(plugins)
        self._shared_home = home
        self._processes: list[subprocess.Popen[bytes]] = []

    @property
    def name(self) -> str:
        return f"kmrelay-{self.port}@localhost"

    def cluster_with(self, first: "PrivateBroker", nodes: Sequence["PrivateBroker"]) -> None:
        """Before it starts. The nodes find each other by the name server of the `first`, and trust its cookie."""
        self._epmd_port, self._shared_home = first._epmd_port, first.home
        with (self.home / "rabbitmq.conf").open("a") as config:
            config.write("cluster_formation.peer_discovery_backend = classic_config\n")
            config.writelines(
                f"cluster_formation.classic_config.nodes.{place} = {node.name}\n" for place, node in enumerate(nodes, 1)
            )

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Also after `kill`: the node then recovers its queues from disk."""
        server, epmd = find_server(), shutil.which("epmd")
        if not server or not epmd:
            raise RuntimeError(HOW_TO_INSTALL)
        if self._shared_home == self.home:
            self._spawn([epmd, "-address", "127.0.0.1", "-port", str(self._epmd_port)])
        self._await(self._epmd_port)
        self._spawn([server])
        self._await(self.port)

    def kill(self) -> None:
        while self._processes:
            process = self._processes.pop()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        while _listens(self.port):  # the script is gone at once; the Erlang machine under it takes a moment
            time.sleep(0.05)

    def control(self, *arguments: str) -> str:
        """Run rabbitmqctl on this node."""
        command = [str(Path(find_server() or "").with_name("rabbitmqctl")), "--quiet", *arguments]
        done = subprocess.run(command, env=self._environment(), capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"rabbitmqctl failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def alarm(self, raised: bool) -> None:
        """Raise or clear a real disk alarm, by changing how much free space the node wants."""
        self.control("set_disk_free_limit", "1000000GB" if raised else "1MB")

    def _environment(self) -> dict[str, str]:
        home = self.home
        return {
            "PATH": os.environ["PATH"],
            "LANG": "C.UTF-8",
            "HOME": str(self._shared_home),
            "ERL_EPMD_PORT": str(self._epmd_port),
            "RABBITMQ_NODENAME": self.name,
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": str(home / "rabbitmq-env.conf"),
            "RABBITMQ_CONFIG_FILE": str(home / "rabbitmq.conf"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(home / "advanced.config"),
            "RABBITMQ_MNESIA_BASE": str(home / "data"),
            "RABBITMQ_LOG_BASE": str(home / "log"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(home / "enabled_plugins"),
            "RABBITMQ_PID_FILE": str(home / "pid"),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
        }

    def _spawn(self, command: list[str]) -> None:
        with (self.home / "output").open("ab") as log:
            self._processes.append(
                subprocess.Popen(
                    command,
                    env=self._environment(),
                    cwd=self.home,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                )
            )

    def _await(self, port: int) -> None:
        deadline = time.monotonic() + _STARTUP_SECONDS
        while not _listens(port):
            if time.monotonic() > deadline or any(each.poll() is not None for each in self._processes):
                raise RuntimeError(f"RabbitMQ did not start:\n{(self.home / 'output').read_text()[-3000:]}")
            time.sleep(0.1)


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
