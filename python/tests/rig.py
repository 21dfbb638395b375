"""Processes and sites for tests and benchmarks. All of them keep to loopback."""

import json
import socket
import subprocess
import sys
import time

from _braid_command import binary


def free_address():
    """Return a loopback address whose port and the next are free, below those that the kernel hands out."""
    for port in range(20000 + 2 * (time.time_ns() // 1000 % 5000), 32000, 2):
        try:
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                for one in (port, port + 1):
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", one))
        except OSError:
            continue
        return f"127.0.0.1:{port}"
    raise RuntimeError("no free port")


def until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)
    return result


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False).stdout.strip()
    return state == "" or state.startswith("Z")


class Processes:
    """Starts processes, and ends those that are left."""

    def __init__(self):
        self.started = []

    def braid(self, *arguments, **options):
        return self.start([binary(), *map(str, arguments)], **options)

    def python(self, script, *arguments):
        return self.start([sys.executable, "-c", script, *map(str, arguments)], stdout=subprocess.PIPE, start_new_session=True)

    def start(self, command, **options):
        self.started.append(subprocess.Popen(command, **{"stderr": subprocess.PIPE, "text": True} | options))
        return self.started[-1]

    def close(self):
        for process in self.started:
            process.kill()
            process.wait()


class Sites(Processes):
    """Servers with a key, whose logs say what has crossed the network."""

    def __init__(self, folder):
        super().__init__()
        self.log = folder / "servers.log"
        self.access = {"seed": free_address(), "key_file": folder / "cluster.key"}
        assert self.braid("keygen", "-o", self.access["key_file"]).wait() == 0
        self.key = self.access["key_file"].read_text().split(":")[-1].strip()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def serve(self, path, name):
        place = "--seed" if self.log.exists() else "--bind"
        with self.log.open("a") as log:
            self.braid(
                "serve",
                path,
                "--as",
                name,
                place,
                self.access["seed"],
                "--key-file",
                self.access["key_file"],
                "--log-format=json",
                stderr=log,
            )

    def sent_since(self):
        """Return a function that waits until so many more sinks have had a stream, and gives their rows and their most columns."""
        start = self.log.stat().st_size

        def sent(stream, sinks):
            def served():
                lines = [json.loads(line) for line in self.log.read_bytes()[start:].split(b"\n")[:-1]]
                found = [line for line in lines if line["msg"] == "served a sink" and line["stream"] == stream]
                return found if len(found) >= sinks else None

            found = until(served)
            return sum(line["rows"] for line in found), max(line["columns"] for line in found)

        return sent
