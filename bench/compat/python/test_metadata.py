"""Logical types and metadata pass through Braid for as long as they are true."""

import decimal
import json
import uuid
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


def types(path):
    return [row[:2] for row in duckdb.sql(f"DESCRIBE FROM '{path}'").fetchall()]


def frame():
    return pd.DataFrame(
        {
            "k": [1, 2, 4],
            "count": pd.array([2**60 + 1, None, 3], "Int64"),
            "month": pd.period_range("2024-01", periods=3, freq="M"),
            "band": pd.interval_range(0, 3),
            "at": pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
            "took": pd.to_timedelta([1, 2, None], unit="s"),
        }
    )


def test_uuid_and_json(carry):
    duckdb.sql("""COPY (SELECT md5(i::VARCHAR)::UUID AS id, json_object('n', i) AS doc, [id, NULL] AS ids,
        {part: doc} AS record, MAP {id: doc} AS lookup FROM range(50) r(i)) TO 'in.parquet'""")
    carry()
    assert types("out.parquet") == types("in.parquet")
    assert duckdb.sql("FROM 'out.parquet'").fetchall() == duckdb.sql("FROM 'in.parquet'").fetchall()
    assert pq.read_table("out.parquet", columns=["id", "doc"]).equals(pq.read_table("in.parquet", columns=["id", "doc"]))
    assert pl.read_parquet("out.parquet").height == 50


def test_uuids_that_meet_other_text_become_text(braid):
    key = uuid.UUID(int=2**100)
    pq.write_table(pa.table({"id": pa.array([key.bytes], pa.uuid())}), "in.parquet")
    Path("other.csv").write_text(f"id\n{key}\nunknown\n")
    braid("join", "in.parquet", "other.csv", "--on", "id", "-o", "out.parquet")
    assert duckdb.sql("FROM 'out.parquet'").fetchall() == [(key,)]
    for command in (["cat"], ["join", "--on", "id", "--how", "full"]):
        braid(*command, "in.parquet", "other.csv", "-o", "out.parquet")
        assert set(duckdb.sql("FROM 'out.parquet'").fetchall()) == {(str(key),), ("unknown",)}


@pytest.mark.parametrize("index", [None, "k", ["k", "month"], pd.RangeIndex(10, 16, 2, name="shot")], ids=str)
def test_pandas(carry, index):
    want = frame() if index is None else frame().set_index(index)
    want.to_parquet("in.parquet")
    carry()
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), want)


def test_pandas_with_chosen_columns(carry):
    frame().set_index("k").to_parquet("in.parquet")
    carry("--columns", "month,count")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame()[["month", "count"]])


def test_pandas_through_a_join(braid):
    frame().set_index(pd.RangeIndex(10, 13, name="shot")).to_parquet("left.parquet")
    right = pd.DataFrame({"k": [4, 2, 1], "count": pd.array([None, True, False], "boolean")})
    right.to_parquet("right.parquet")
    braid("join", "left.parquet", "right.parquet", "--on", "k", "-o", "out.parquet")
    got = pd.read_parquet("out.parquet")
    assert got.index.name is None
    want = frame().assign(shot=range(10, 13)).merge(right, on="k", suffixes=("", "_right"))
    pd.testing.assert_frame_equal(got.sort_values("k", ignore_index=True), want)


def test_pandas_files_of_different_lengths(braid):
    frame().to_parquet("a.parquet")
    frame().head(2).to_parquet("b.parquet")
    braid("merge", "a.parquet", "b.parquet", "--on", "k", "-o", "out.parquet")
    assert pd.read_parquet("out.parquet").dtypes.equals(frame().dtypes)
    assert json.loads(pq.read_schema("out.parquet").metadata[b"pandas"])["index_columns"] == []


def test_categories_become_text(carry):
    pl.DataFrame({"a": ["y", "x"], "b": ["y", "x"]}, schema={"a": pl.Enum(["x", "y"]), "b": pl.Categorical}).write_parquet("in.parquet")
    carry()
    assert pl.read_parquet("out.parquet").equals(pl.DataFrame({"a": ["y", "x"], "b": ["y", "x"]}))


def test_metadata_of_files_and_fields(carry):
    tensor = pa.fixed_shape_tensor(pa.float32(), [2, 2])
    schema = pa.schema([pa.field("v", pa.large_string(), metadata={"unit": "K"}), ("image", tensor)], {"site": "north", SPARK_SCHEMA: "{}"})
    images = pa.ExtensionArray.from_storage(tensor, pa.array([[1, 2, 3, 4], [5, 6, 7, 8]], tensor.storage_type))
    pq.write_table(pa.table([["a", "b"], images], schema), "in.parquet")
    carry()
    got = pq.read_table("out.parquet")
    assert got.schema.metadata == schema.metadata
    assert got.schema.field("v").metadata == {b"unit": b"K"}
    assert got["image"].chunk(0).equals(images)
    carry("--columns", "v")
    assert pq.read_schema("out.parquet").metadata == {b"site": b"north"}


def test_a_narrow_decimal_costs_no_other_column_its_type(braid):
    columns = {
        "price": pa.array([decimal.Decimal("1.25")], pa.decimal64(10, 2)),
        "took": pa.array([5], pa.duration("ms")),
        "at": pa.array([0], pa.timestamp("us", "Asia/Tokyo")),
    }
    pq.write_table(pa.table(columns), "in.parquet")
    braid("cat", "in.parquet", "-o", "out.parquet")
    assert pq.read_table("out.parquet").equals(pa.table(columns | {"price": columns["price"].cast(pa.decimal128(10, 2))}))


@pytest.mark.parametrize("form", ["parquet", "feather", "stream"])
def test_a_named_range_index_is_a_column(braid, form):
    table = pa.table(pd.DataFrame({"v": range(7, 12)}, pd.RangeIndex(110, 100, -2, name="shot")))

    def write(rows):
        if form == "parquet":
            pq.write_table(rows, "in", row_group_size=2)
            return
        with (pa.ipc.new_file if form == "feather" else pa.ipc.new_stream)("in", rows.schema) as writer:
            writer.write_table(rows, max_chunksize=2)

    write(table)
    assert braid("cat", "in", "--format", "csv").stdout.split() == ["v,shot", "7,110", "8,108", "9,106", "10,104", "11,102"]
    assert braid("cat", "in", "--format", "csv", "--where", "shot < 105", "--columns", "shot").stdout.split() == ["shot", "104", "102"]
    assert braid("cat", "in", "--format", "csv", "--where", "v in (8, 11)").stdout.split() == ["v,shot", "8,108", "11,102"]
    write(table.slice(1))  # The metadata stays, and no longer describes the rows.
    assert braid("cat", "in", "--format", "csv").stdout.split() == ["v", "8", "9", "10", "11"]


@pytest.mark.parametrize(
    ("zone", "metadata", "want"),
    [
        (None, {}, "2024-06-01T16:00:00Z"),
        (None, {"org.apache.spark.version": "3.5.1"}, "2024-06-01T12:00:00Z"),
        ("Asia/Tokyo", {}, "2024-06-01T21:00:00+09:00"),
    ],
)
def test_int96_is_an_instant_where_its_writer_means_one(braid, zone, metadata, want):
    table = pa.table({"t": pa.array([1717243200 * 10**6], pa.timestamp("us", zone))}, metadata=metadata)
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True)
    assert braid("cat", "in.parquet", "--time-zone", "America/New_York", "--format", "csv").stdout.split() == ["t", want]
