"""Builds the Dockerfile and tries the image, with no Docker engine and no image registry.

On Debian, as root: `python3 scripts/check_container.py [DIRECTORY]`. It needs the packages buildah,
debootstrap and docker-compose. The stand-in base is kept in DIRECTORY, if given, for the next run.
"""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from smoke import checked_server, fetch, running

PROJECT = Path(__file__).resolve().parents[1]
TOOLS = ("buildah", "debootstrap", "docker-compose")
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
SHM_BYTES = 64 << 20  # Docker's default
# A chroot sees its caller's /dev/shm, so the caller gets a small one in a private mount namespace.
MOUNT_SHM = f'mount -t tmpfs -o size={SHM_BYTES} shm /dev/shm && exec "$@"'
WITH_SMALL_SHM = ("unshare", "--mount", "--propagation", "private", "sh", "-c", MOUNT_SHM, "sh")
SERVE = ("serve", "--demo", "--port", "0", "--log-level", "warning")


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def bootstrap(directory):
    """The files of a minimal Debian with Python."""
    root = directory / "bookworm"
    if not root.exists():
        partial = directory / "partial"
        packages = "--include=ca-certificates,python3,python3-venv"
        output("debootstrap", "--variant=minbase", packages, "bookworm", partial)
        partial.rename(root)
    return root


def stop_inside(buildah):
    """Send SIGTERM to the container's first process, as Docker does. buildah would turn it into SIGKILL."""
    pids = [] if buildah.poll() is not None else [buildah.pid]
    for pid in pids:
        entry = Path("/proc", str(pid))
        if entry.stat().st_uid != 0 and not (entry / "cmdline").read_text().startswith("buildah"):
            os.kill(pid, signal.SIGTERM)
            return
        pids += [int(child) for file in entry.glob("task/*/children") for child in file.read_text().split()]
    buildah.terminate()


class Container:
    """The real Dockerfile, built on the stand-in. It shares this machine's network, so it binds loopback."""

    def __init__(self, storage, base_files):
        places = ("--root", storage / "root", "--runroot", storage / "run")
        self._buildah = buildah = ("buildah", *places, "--storage-driver", "vfs")
        base = output(*buildah, "from", "scratch")
        output(*buildah, "add", base, base_files, "/")
        # pip must trust whatever this machine trusts, such as a proxy's authority.
        output(*buildah, "add", base, CERTIFICATES, CERTIFICATES)
        output(
            *buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin", "--env", f"PIP_CERT={CERTIFICATES}", base
        )
        output(*buildah, "commit", "--quiet", "--rm", base, "stand-in")
        # Only Docker's image format records a health check.
        build = (
            "build",
            "--isolation",
            "chroot",
            "--format",
            "docker",
            "--pull-never",
            "--tag",
            "conformald",
        )
        subprocess.run([*buildah, *build, "--build-arg", "BASE_IMAGE=stand-in", PROJECT], check=True)
        self.config = json.loads(output(*buildah, "inspect", "conformald"))["Docker"]["config"]
        self._name = output(*buildah, "from", "--pull-never", "conformald")

    def command(self, *command, **variables):
        variables = {"CONFORMALD_HOST": "127.0.0.1", **variables}
        flags = [f"--env={name}={value}" for name, value in variables.items()]
        return [
            *WITH_SMALL_SHM,
            *self._buildah,
            "run",
            "--isolation=chroot",
            *flags,
            self._name,
            "--",
            *command,
        ]

    def server(self, *flags):
        return checked_server(self.command(*self.config["Entrypoint"], *SERVE, *flags), stop_inside)

    def is_healthy(self, port):
        check = self.command(*self.config["Healthcheck"]["Test"][1:], CONFORMALD_PORT=port)
        return subprocess.run(check, stderr=subprocess.DEVNULL).returncode == 0


def check_compose_file():
    compose = ("docker-compose", "--file", PROJECT / "docker-compose.yml")
    output(*compose, "--profile", "cluster", "config")
    print("ok: the compose file is valid")


def check_setting(container):
    assert output(*container.command("id", "-u")) != "0", "the image runs as root"
    size = output(*container.command("df", "--block-size=1", "--output=size", "/dev/shm")).split()[-1]
    assert int(size) == SHM_BYTES, f"/dev/shm has {size} bytes"
    warm_up = "from conformald.conformal import warm_up; warm_up()"
    log = output(*container.command("python", "-c", warm_up, NUMBA_DEBUG_CACHE=1))
    assert "data loaded" in log and "data saved" not in log, f"the kernels were not cached:\n{log}"
    print("ok: not root, 64 MiB of /dev/shm, and the kernels load without compiling")


def check_serving(container):
    with container.server() as (url, intervals):
        port = urlsplit(url).port
        assert container.is_healthy(port), "the health check fails on a ready server"
        fetch(f"{url}/v1/models/kept", b'{"dataset": "diabetes"}', "PUT")
    assert not container.is_healthy(port), "the health check passes with no server"
    assert "/data" in container.config["Volumes"] and output(*container.command("ls", "/data"))
    with container.server() as (url, again):
        fetch(f"{url}/v1/models/kept")
    assert again == intervals, "a restart changed the answer"
    print(f"ok: the image predicts {intervals}, reports its health, and keeps models in its volume")
    return intervals


def check_cluster(container, expected):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    quiet = {"DASK_LOGGING__DISTRIBUTED": "error"}
    with (
        running(container.command("dask", "scheduler", "--port", port, *local, **quiet), stop_inside),
        running(
            container.command("dask", "worker", address, "--nthreads", "1", *local, **quiet), stop_inside
        ),
        container.server("--dask-scheduler", address) as (_, intervals),
    ):
        for found, wanted in zip(intervals, expected, strict=True):
            assert all(math.isclose(found[end], wanted[end]) for end in wanted), intervals
    print("ok: a Dask scheduler and a worker from the image give the same set")


def main(kept=None):
    if os.geteuid() != 0 or not all(map(shutil.which, TOOLS)):
        sys.exit(f"error: run this as root, after `apt-get install {' '.join(TOOLS)}`.")
    sys.stdout.reconfigure(line_buffering=True)
    check_compose_file()
    with tempfile.TemporaryDirectory() as scratch:
        container = Container(Path(scratch), bootstrap(Path(kept or scratch).resolve()))
        check_setting(container)
        check_cluster(container, check_serving(container))


if __name__ == "__main__":
    main(*sys.argv[1:])
