"""DuckDB, Polars and pyarrow read a partitioned output as a Hive data set, without any settings of their own."""

import datetime
import random
import resource
import subprocess
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

READERS = {
    "duckdb": lambda: pa.table(duckdb.sql("FROM 'lake/**/*.parquet'")),
    "polars": lambda: pl.scan_parquet("lake").collect().to_arrow(),
    "pyarrow": lambda: pq.read_table("lake"),
    "pyarrow.dataset": lambda: ds.dataset("lake", partitioning="hive").to_table(),
}
NULL = "__HIVE_DEFAULT_PARTITION__"


def write(braid, values, folder="k={k}"):
    pq.write_table(pa.table({"n": range(len(values)), "k": values}), "in.parquet")
    return braid("cat", "in.parquet", "-o", f"lake/{folder}/part.parquet").stderr


def keys(table):
    return [row["k"] for row in sorted(table.to_pylist(), key=lambda row: row["n"])]


def assert_braid_reads_it_back(braid):
    braid("cat", "lake", "-o", "back.parquet")
    assert pq.read_table("back.parquet", columns=["n", "k"]).sort_by("n") == pq.read_table("in.parquet")


@pytest.mark.parametrize(
    "values",
    [
        ["a", "A", None, "", " ", "NULL", "null", "None", "a/b", "a\\b", "/", "..", ".", "../x", "a=b", "%41", "%", "a+b c"]
        + ["é", "e\u0301", "ß", "東京" * 42, "😀", "\n", "\t'\"*?[]{}#:", "~", "_x", "7", "x" * 253],
        ["007", "7"],
        ["1.50", "1e5", None],
        ["true", "False"],
        ["2024-01-02", "2024-1-2"],
        ["12:30:00"],
        ["inf", "NaN", "epoch", "0x10", " 7"],
        [""],
        ["NULL"],
        pa.array([None], pa.string()),
        [-1, 0, 2**31 - 1, None],
    ],
)
def test_values(braid, values):
    assert "warn" not in write(braid, values)
    for name, read in READERS.items():
        assert keys(read()) == pa.array(values).to_pylist(), name
    assert_braid_reads_it_back(braid)


def test_other_columns_keep_their_types(braid):
    when = datetime.datetime(2024, 1, 2, 23, 30, tzinfo=datetime.UTC)
    table = pa.table({"time": [when, None], "n": pa.array([0, 1], pa.int16()), "list": [[1.5], None]})
    pq.write_table(table, "in.parquet")
    braid("cat", "in.parquet", "-o", "lake/k={time:%F}/part.parquet", "--window-zone", "Europe/Paris")
    for name, read in READERS.items():
        got = read()
        assert got.select(table.column_names).cast(table.schema).sort_by("n") == table, name
        assert got["n"].type == pa.int16(), name
        assert keys(got) == ["2024-01-03" if "pyarrow" in name else datetime.date(2024, 1, 3), None], name


def test_what_no_folder_can_say_is_warned_of_and_the_advice_works(braid):
    values = ["a", "x" * 300, "x" * 300 + "y", "/" * 5000, NULL]
    warnings = write(braid, values)
    assert all(part in warnings for part in ["too long", "read as null", "by_k={k}"])
    assert_braid_reads_it_back(braid)
    for name, read in READERS.items():
        got = keys(read())
        assert (got[0], got[1][:5], len(set(got))) == ("a", "~xxxx", len(values)), name

    Path("lake").rename("first")
    assert "warn" not in write(braid, values, "by_k={k}")
    for name, read in READERS.items():
        assert keys(read()) == values, name


def test_thousands_of_partitions_in_no_order_with_few_descriptors(binary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(1)
    values = [f"site {rng.randrange(2000)}" for _ in range(300_000)]
    pq.write_table(pa.table({"n": range(len(values)), "k": values}), "in.parquet")
    subprocess.run(
        [binary, "cat", "in.parquet", "--memory", "32MB", "-o", "lake/k={k}/part.parquet"],
        check=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
    )
    assert len([path for path in Path("lake").rglob("*") if path.is_file()]) == 2000
    assert keys(READERS["duckdb"]()) == values
    assert sorted(path.name for path in Path().iterdir()) == ["in.parquet", "lake"]
