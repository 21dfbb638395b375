"""The job of examples/plant gives what DuckDB computes from the logs, although every process is killed."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import duckdb
import pytest

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "plant"
SITES = ["north", "south", "harbour"]
# The instruments go on for half an hour after this, so that their time has passed it.
END = "TIMESTAMPTZ '2026-03-04 00:00:00Z'"


@pytest.fixture
def address():
    """Is below the ports that the system hands out, so that it stays free while its process is down."""
    for port in range(20_000 + os.getpid() % 5_000 * 2, 32_000, 2):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)):
                return f"127.0.0.1:{port}"
    pytest.fail("no port is free")


class Plant:
    def __init__(self, binary, address):
        self.binary, self.running = binary, {}
        self.commands = {
            "plant": ["run", EXAMPLE / "plant.yaml", "--bind", address],
            "minutes": ["recv", "@minutes", "-o", "minutes.parquet", "--roll-every", "1s", "--seed", address]
            + ["--state", "minutes.state", "--checkpoint-every", "200ms"],
        }
        for site in SITES:
            self.commands[site] = ["send", f"{site}.csv", "--follow", "--as", "readings", "--name", site]
            self.commands[site] += ["--state", f"{site}.state", "--seed", address]

    def start(self, name):
        with open(f"{name}.log", "a") as log:
            self.running[name] = subprocess.Popen([self.binary, *self.commands[name]], stderr=log)

    def kill(self, name):
        process = self.running.pop(name)
        process.kill()
        assert process.wait() == -signal.SIGKILL, Path(f"{name}.log").read_text()

    def wait(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            alive = all(process.poll() is None for process in self.running.values())
            if not alive or time.monotonic() > deadline:
                pytest.fail("\n".join(f"{name}:\n{Path(f'{name}.log').read_text()}" for name in self.commands))
            time.sleep(0.1)

    def positions(self):
        """Returns the rows of each source that the plant's last checkpoint has."""
        shown = subprocess.run([self.binary, "state", "plant.state", "--json"], capture_output=True, check=False)
        return {source["name"]: source["rows"] for source in json.loads(shown.stdout or "{}").get("sources") or []}


def count(pattern, where="true"):
    if not any(Path().glob(pattern)):
        return 0
    return duckdb.sql(f"SELECT count(*) FROM '{pattern}' WHERE {where}").fetchall()[0][0]


def test_every_process_is_killed_in_turn(binary, address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run(["go", "build", "-C", EXAMPLE, "-o", tmp_path / "instruments", "."], check=True)
    subprocess.run(["./instruments", "-speed", "0", "-length", "54h30m"], check=True)
    logs = {site: Path(f"{site}.csv").read_bytes() for site in SITES}
    for site, log in logs.items():
        Path(f"{site}.csv").write_bytes(b"".join(log.splitlines(keepends=True)[:3]))

    def grow(share):
        """Lets the logs grow to a share of their bytes, which mostly ends within a line."""
        for site, log in logs.items():
            with open(f"{site}.csv", "ab") as file:
                file.write(log[file.tell() : int(len(log) * share)])

    db = duckdb.connect()
    db.sql("SET TimeZone = 'UTC'")
    plant = Plant(binary, address)
    try:
        for name in plant.commands:
            plant.start(name)
        plant.wait(lambda: all(plant.positions().get(site) for site in SITES))

        victims = ["north", "plant", "minutes", "south", "plant", "harbour", "minutes", "plant"]
        for turn, name in enumerate(victims):
            progress = {"plant": plant.positions, "minutes": lambda: count("minutes-*.parquet")}.get(name)
            before = progress and progress()
            grow((turn + 0.5) / len(victims))
            if progress:  # It then has something to go on from, and more that it will lose.
                plant.wait(lambda progress=progress, before=before: progress() != before)
            grow((turn + 0.9) / len(victims))
            time.sleep(0.1 + 0.2 * (turn % 3))
            plant.kill(name)
            plant.start(name)
            count("lake/**/*.parquet")  # No file that a reader finds is partial.
        grow(1)

        db.sql(f"""CREATE TABLE exact AS
            SELECT r.*, g.time AS time_right, gain, raw * gain AS level, r.time::DATE AS day
            FROM read_csv({[f"{site}.csv" for site in SITES]}) r ASOF LEFT JOIN 'gains.csv' g USING (instrument, time)
            WHERE r.time < {END}""")
        db.sql("""CREATE TABLE minutes AS
            SELECT date_trunc('minute', time) AS time, instrument, avg(level) AS mean FROM exact GROUP BY ALL""")
        plant.wait(lambda: count("minutes-*.parquet", f"time >= {END}") > 0)
        plant.wait(lambda: len(list(Path("lake").glob("day=2026-03-03/*/*.parquet"))) >= len(SITES))
    finally:
        for process in plant.running.values():
            process.kill()
            process.wait()

    columns = "time::VARCHAR, site, instrument, raw, time_right::VARCHAR, gain, level, day"
    lake = db.sql(f"SELECT {columns} FROM 'lake/**/*.parquet' ORDER BY ALL").fetchall()
    assert len(lake) > 50_000
    assert lake == db.sql(f"SELECT {columns} FROM exact ORDER BY ALL").fetchall()
    assert len([path for path in Path("lake").rglob("*") if path.is_file()]) == 3 * len(SITES)
    assert count("late-*") == 0

    query = f"SELECT time::VARCHAR, instrument, mean FROM {{}} WHERE time < {END} ORDER BY 1, 2"
    got, want = (db.sql(query.format(table)).fetchall() for table in ["'minutes-*.parquet'", "minutes"])
    assert [row[:2] for row in got] == [row[:2] for row in want]
    assert [row[2] for row in got] == pytest.approx([row[2] for row in want], rel=1e-14)
