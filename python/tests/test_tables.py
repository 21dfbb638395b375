"""Tables pass to and from the libraries that analysts use."""

import logging
import math
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import braid
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from rig import until

KINDS = pa.table(
    {
        "id": pa.array([1, 2, 3]),
        "level": pa.array([0.5, None, -math.inf]),
        "text": ["short", None, "text that is too long to lie inside a view"],
        "price": pa.array([Decimal("1.25"), None, Decimal("-3.00")], pa.decimal128(12, 2)),
        "day": [date(2024, 2, 29), None, date(1969, 12, 31)],
        "time": pa.array([datetime(2024, 3, 31, 1, 30, tzinfo=UTC), None, None], pa.timestamp("us", "UTC")),
        "tags": [["a", None], [], None],
        "device": [{"name": "north", "rank": 1}, None, {"name": None, "rank": 3}],
    }
)

MAKERS = {
    "pyarrow": lambda table: table,
    "a reader": lambda table: table.to_reader(2),
    "polars": pl.DataFrame,
    "pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "duckdb": lambda table: duckdb.connect().from_arrow(table),
    "braid": braid.read,
}
TAKERS = {
    "pyarrow": pa.table,
    "batches": lambda result: pa.Table.from_batches(result),
    "polars": lambda result: pl.DataFrame(result).to_arrow(),
    "pandas": lambda result: pa.table(pa.table(result).to_pandas(types_mapper=pd.ArrowDtype)),
    "duckdb": lambda result: pa.table(duckdb.connect().sql("from result")),
}


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("taker", TAKERS)
def test_values_cross_unchanged(maker, taker):
    with braid.read(MAKERS[maker](KINDS)) as result:
        assert TAKERS[taker](result).to_pylist() == KINDS.to_pylist()


def test_types_cross_unchanged():
    assert pa.table(braid.read(KINDS)).equals(KINDS)
    assert pa.table(braid.read(KINDS.slice(0, 0))).equals(KINDS.slice(0, 0))


def test_pandas_takes_a_result():
    with braid.read(pd.DataFrame({"n": [1, 2]})) as result:
        assert pd.DataFrame.from_arrow(result)["n"].tolist() == [1, 2]


def test_a_large_frame_goes_in_pieces_and_each_byte_once(monkeypatch):
    frame = pl.select(n=pl.int_range(200_000)).with_columns(text=pl.format("a text that is not inlined, number {}", "n"))
    frame = frame.with_columns(
        texts=pl.concat_list("text"), record=pl.struct("text"), kind=(pl.col("n") % 7).cast(str).cast(pl.Categorical)
    )
    written, write = [], braid._pipes.Writer.write
    monkeypatch.setattr(braid._pipes.Writer, "write", lambda self, data: (written.append(len(data)), write(self, data)))
    with braid.read(frame, memory="64MiB") as result:
        assert pl.DataFrame(result).equals(frame)
    assert max(written) < 2 << 20
    assert sum(written) < 1.1 * pa.table(frame).nbytes


def test_rows_come_while_the_input_is_still_open():
    seen = []

    def readings():
        yield pa.record_batch({"n": [1]})
        until(lambda: seen)
        yield pa.record_batch({"n": [2]})

    with braid.read(pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), readings()), follow=True) as result:
        for batch in result:
            seen += batch["n"].to_pylist()
    assert seen == [1, 2]


def test_the_join_of_the_manual(nycflights, run, address):
    flights = pq.read_table(nycflights / "flights.parquet")
    sources = [run.braid("send", path, "--as", "weather", "--seed", address) for path in nycflights.glob("weather-*.csv")]
    with braid.join(flights, "@weather:3", on="origin", time="time", asof="backward", bind=address) as joined:  # noqa: F841
        [(rows, total)] = duckdb.sql("select count(*), sum(temp) from joined").fetchall()
    assert (rows, round(total, 2)) == (328_521, 18_667_620.94)
    assert [source.wait() for source in sources] == [0, 0, 0]


def test_merge_and_aggregate():
    odd, even = pa.table({"t": [1, 3], "site": ["a", "b"]}), pa.table({"t": [2, 4], "site": ["a", "a"]})
    merged = pa.table(braid.merge(odd, even, on="t", source_column="from"))
    assert merged.select(["t", "from"]).to_pydict() == {"t": [1, 2, 3, 4], "from": ["<table 1>", "<table 2>"] * 2}
    counts = braid.aggregate(odd, even, by="site", agg={"rows": "count(*)", "latest": "max(t)"})
    assert pa.table(counts).sort_by("site").to_pydict() == {"site": ["a", "b"], "rows": [3, 1], "latest": [4, 3]}


def test_keywords_are_flags(tmp_path):
    noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
    left = pa.table({"a,b": [1, 1], "time": [noon + timedelta(hours=1), noon]})
    right = pa.table({"a,b": [1, 1], "time": [noon - timedelta(seconds=1.5), noon + timedelta(hours=2)], "v": [7, 8]})
    by_time = {"on": ["a,b"], "time": "time", "for_": {1: {"sort": True}}, "strict": None}
    near = braid.join(left, right, between=(timedelta(seconds=-1.5), "0s"), add={"twice": "v * 2"}, **by_time)
    assert pa.table(near)["twice"].to_pylist() == [14]
    assert braid.join(left, right, window="1d", window_zone=ZoneInfo("Asia/Tokyo"), output=tmp_path / "out.parquet", **by_time) is None
    assert pq.read_table(tmp_path / "out.parquet").num_rows == 4


@pytest.mark.parametrize("name", ["@readings", "--help", "-", "<table 2>", "a b; $(c).csv"])
def test_a_path_stays_a_path(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(name).write_text("n\n1\n")
    assert pa.table(braid.read(Path(name), pa.table({"n": [2]})))["n"].to_pylist() == [1, 2]


def test_warnings_reach_the_log(tmp_path, caplog):
    (tmp_path / "in.csv").write_text("a,b\n1,2\n3,4,5\n6,7\n")
    with caplog.at_level(logging.WARNING, "braid"):
        assert pa.table(braid.read(tmp_path / "in.csv", bad_rows=tmp_path / "bad.csv")).num_rows == 2
    assert "1 row could not be read" in caplog.text
