import os
import socket
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    if given := os.environ.get("BRAID_BIN"):
        return given
    path = tmp_path_factory.mktemp("bin") / "braid"
    root = Path(__file__).resolve().parents[3]
    subprocess.run(["go", "build", "-C", root, "-o", path, "./cmd/braid"], check=True)
    return path


@pytest.fixture
def braid(binary, tmp_path, monkeypatch):
    """Runs the command in an empty folder, which is also the test's own."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        done = subprocess.run([binary, *args], capture_output=True, text=True, timeout=60, check=False)
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture(params=["copy", "network"])
def carry(request, binary, braid):
    """Takes in.parquet to out.parquet, on one host or through a stream on loopback."""

    def copy(*flags):
        braid("cat", "in.parquet", "-o", "out.parquet", *flags)

    def network(*flags):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        with subprocess.Popen([binary, "send", "in.parquet", "--as", "t", "--seed", address, "-q"]) as source:
            try:
                braid("recv", "@t", "--bind", address, "-o", "out.parquet", *flags)
                assert source.wait(60) == 0
            finally:
                source.kill()

    return {"copy": copy, "network": network}[request.param]
