"""Measures an as-of join whose rows go to or come from Python, beside the command alone."""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import braid
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from _braid_command import binary
from common import NYCFLIGHTS, compare, write_tables

AS_OF = {"on": "origin", "time": "time", "asof": "backward"}
COMMAND = [str(binary()), "join", "-q", *(f"--{name}={value}" for name, value in AS_OF.items())]


def main(data: Path, folder: Path, repeats: int) -> None:
    write_tables(data, folder)
    flights, weather, out = folder / "flights.parquet", folder / "weather.parquet", folder / "out.parquet"
    table = pq.read_table(flights)

    def printed(to: Path) -> None:
        with to.open("wb") as stdout:
            subprocess.run([*COMMAND, flights, weather, "--format=arrows"], stdout=stdout, check=True)

    def taken(count: Callable[[braid.Result], int]) -> None:
        with braid.join(flights, weather, **AS_OF) as result:
            assert count(result) == table.num_rows

    counts: dict[str, Callable[[braid.Result], int]] = {
        "batch by batch": lambda result: sum(batch.num_rows for batch in result),
        "pyarrow.table": lambda result: pa.table(result).num_rows,
        "polars.DataFrame": lambda result: len(pl.DataFrame(result)),
        "pandas, with Arrow types": lambda result: len(pa.table(result).to_pandas(types_mapper=pd.ArrowDtype)),
        "a DuckDB query": lambda result: duckdb.sql("select count(*), avg(temp) from result").fetchall()[0][0],
    }
    commands = {
        "the command, Arrow to a file": partial(printed, folder / "out.arrows"),
        "to /dev/null": partial(printed, Path("/dev/null")),
    }
    compare("The result goes to", commands | {name: partial(taken, count) for name, count in counts.items()}, repeats)

    def check() -> None:
        assert pq.read_metadata(out).num_rows == table.num_rows
        out.unlink()

    connection = duckdb.connect()
    connection.from_arrow(table).create("flights")
    frames = {
        "pyarrow": table,
        "Polars": pl.DataFrame(table),
        "pandas, with Arrow types": table.to_pandas(types_mapper=pd.ArrowDtype),
        "a DuckDB table": connection.table("flights"),
    }
    for name, frame in frames.items():
        # Each library has types of its own, such as Polars' views, so the command's file is made from its rows.
        braid.read(frame, output=folder / "flights.arrow")
        command = partial(subprocess.run, [*COMMAND, folder / "flights.arrow", weather, "-o", out], check=True)
        given = partial(braid.join, frame, weather, output=out, **AS_OF)
        compare("The flights come from", {"the command, an Arrow file": command, name: given}, repeats, check)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=NYCFLIGHTS)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.data, Path(scratch), options.repeats)
