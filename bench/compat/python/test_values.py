"""What Braid writes has the same values in pyarrow, DuckDB and Polars as what it read."""

import datetime as dt
import decimal
import random

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

ROWS = 140_000  # more than one row group


@pytest.fixture(scope="module")
def table():
    r = random.Random(1)

    def column(kind, value, distinct=ROWS):
        values = [None if r.random() < 0.1 else value(i) for i in range(distinct)]
        picks = range(ROWS) if distinct == ROWS else r.choices(range(distinct), k=ROWS)
        return pa.array(values, kind).take(pa.array(picks))

    def some(value):
        return [None if r.random() < 0.2 else value() for _ in range(r.randrange(4))]

    return pa.table(
        {
            "rising": column(pa.int64(), lambda i: 1000 * i + r.randrange(9)),
            "wrapping": column(pa.int64(), lambda i: (2**64 - 5000 + 3 * i) % 2**64 - 2**63),
            "wrapping32": column(pa.int32(), lambda i: (2**32 - 5000 + 3 * i) % 2**32 - 2**31),
            "any": column(pa.int64(), lambda _: r.getrandbits(64) - 2**63),
            "unsigned": column(pa.uint64(), lambda i: 2**63 - 5000 + i),
            "unsigned32": column(pa.uint32(), lambda _: r.getrandbits(32), 500),
            "tiny": column(pa.int8(), lambda _: r.randrange(-128, 128), 300),
            "flag": column(pa.bool_(), lambda _: r.random() < 0.5, 100),
            "float": column(pa.float64(), lambda _: r.gauss(0, 1)),
            "single": column(pa.float32(), lambda _: r.choice([0.0, -0.0, 1.5, float("inf")]), 50),
            "word": column(pa.string(), lambda i: "é" * (i % 9), 40),
            "often": column(pa.string(), lambda i: f"key-{i:09}", 25_000),
            "seldom": column(pa.string(), lambda i: f"{r.getrandbits(90):x}"),
            "bytes": column(pa.binary(), lambda i: r.randbytes(i % 80), 900),
            "fixed": column(pa.binary(3), lambda _: r.randbytes(3), 900),
            "money": column(pa.decimal128(12, 2), lambda _: decimal.Decimal(r.randrange(-(10**11), 10**11)) / 100, 900),
            "day": column(pa.date32(), lambda i: dt.date(1960, 1, 1) + dt.timedelta(i), 20_000),
            "instant": column(pa.timestamp("us", "UTC"), lambda i: 60_000_000 * i),
            "wall": column(pa.timestamp("ns"), lambda i: 1_000_000_007 * i),
            "lists": column(pa.list_(pa.list_(pa.int32())), lambda _: some(lambda: some(lambda: r.randrange(99))), 900),
            "record": column(
                pa.struct([("n", pa.int16()), ("tags", pa.list_(pa.string()))]),
                lambda i: {"n": i or None, "tags": some(lambda: "x") or None},
                900,
            ),
            "lookup": column(pa.map_(pa.string(), pa.float64()), lambda i: [("a", i), ("b", None)][: i % 3], 900),
            "nothing": pa.nulls(ROWS, pa.string()),
        }
    )


def assert_same_everywhere():
    assert pq.read_table("out.parquet", page_checksum_verification=True).equals(pq.read_table("in.parquet"))
    assert_frame_equal(pl.read_parquet("out.parquet"), pl.read_parquet("in.parquet"), check_exact=True)
    rows = "SELECT count(*), sum(hash(t)) FROM read_parquet('{}', file_row_number = true) t"
    assert duckdb.sql(rows.format("out.parquet")).fetchall() == duckdb.sql(rows.format("in.parquet")).fetchall()


def test_values(table, carry):
    pq.write_table(table, "in.parquet", row_group_size=50_000)
    carry()
    assert_same_everywhere()


@pytest.mark.parametrize(
    "options",
    [
        {"data_page_version": "2.0", "compression": "zstd", "use_dictionary": False, "data_page_size": 3000},
        {"compression": "brotli", "compression_level": 1, "dictionary_pagesize_limit": 2000, "write_page_checksum": True},
        {"compression": "gzip", "compression_level": 1, "store_decimal_as_integer": True, "use_compliant_nested_type": False},
    ],
)
def test_other_forms_of_input(table, braid, options):
    pq.write_table(table, "in.parquet", **options)
    braid("cat", "in.parquet", "-o", "out.parquet", "--memory", "16MiB")
    assert_same_everywhere()


def test_deltas_can_be_left_out(table, braid):
    def encodings():
        return set(pq.read_metadata("out.parquet").row_group(0).column(0).encodings)

    pq.write_table(table.select(["rising"]), "in.parquet")
    braid("cat", "in.parquet", "-o", "out.parquet")
    assert "DELTA_BINARY_PACKED" in encodings()
    braid("cat", "in.parquet", "-o", "out.parquet", "--no-delta-encoding")
    assert encodings() == {"PLAIN", "RLE"}
    assert_same_everywhere()


def assert_filters_find(name, value):
    want = pc.sum(pc.equal(pq.read_table("in.parquet")[name], value)).as_py()
    assert want > 0
    assert pq.read_table("out.parquet", filters=pc.field(name) == value).num_rows == want
    query = duckdb.sql(f"""SELECT count(*) FROM 'out.parquet' WHERE "{name}" = (?)""", params=[value.as_py()])
    assert query.fetchall() == [(want,)]
    column = pl.from_arrow(pa.array([value]))
    assert pl.scan_parquet("out.parquet").filter(pl.col(name) == pl.lit(column).first()).collect().height == want


def test_statistics_hide_no_row(table, braid):
    names = ["rising", "unsigned", "unsigned32", "tiny", "flag", "float", "word", "seldom", "bytes", "money", "day"]
    pq.write_table(table.select(names), "in.parquet")
    braid("cat", "in.parquet", "-o", "out.parquet")
    for i, name in enumerate(names):
        statistics = pq.read_metadata("out.parquet").row_group(0).column(i).statistics
        assert statistics.has_min_max
        assert not statistics.has_distinct_count
        for bound in pc.min_max(table[name]).values():
            assert_filters_find(name, bound)


@pytest.mark.parametrize(
    "words",
    [["a" * 5000, "b"], ["a", "b" * 5000], ["", "é" * 5000], ["a" + "東" * 5000], ["a", "\U0010ffff" * 5000], ["\ud7ff" * 99]],
    ids=range(6),
)
def test_long_text_has_both_bounds_or_neither(braid, words):
    pq.write_table(pa.table({"s": words}), "in.parquet")
    braid("cat", "in.parquet", "-o", "out.parquet")
    [(least, greatest)] = duckdb.sql("SELECT stats_min_value, stats_max_value FROM parquet_metadata('out.parquet')").fetchall()
    assert (least is None) == (greatest is None)
    for word in words:
        assert_filters_find("s", pa.scalar(word))
    assert duckdb.sql("SELECT min(s), max(s) FROM 'out.parquet'").fetchall() == [(words[0], words[-1])]


def test_null_struct_with_required_fields(braid):
    point = pa.struct([pa.field("x", pa.int64(), nullable=False), pa.field("name", pa.string(), nullable=False)])
    pq.write_table(pa.table({"k": [1, 2, 3]}), "left.parquet")
    pq.write_table(pa.table({"k": [2], "p": pa.array([{"x": 7, "name": "a"}], point)}), "right.parquet")
    braid("join", "left.parquet", "right.parquet", "--on", "k", "--how", "left", "--sorted", "-o", "joined.parquet")
    braid("cat", "joined.parquet", "-o", "out.parquet")
    want = [None, {"x": 7, "name": "a"}, None]
    assert pq.read_table("out.parquet")["p"].to_pylist() == want
    assert pl.read_parquet("out.parquet")["p"].to_list() == want
    assert [p for (p,) in duckdb.sql("SELECT p FROM 'out.parquet'").fetchall()] == want


def test_time_unit(braid):
    times = pa.array([-1, 1_000, 2_500], pa.timestamp("ns", "UTC"))
    pq.write_table(pa.table({"fine": times, "whole": pa.array([0, 1, None], pa.timestamp("ms"))}), "in.parquet")
    done = braid("cat", "in.parquet", "-o", "out.parquet", "--time-unit", "us")
    assert '"fine"' in done.stderr
    assert '"whole"' not in done.stderr
    want = {"fine": pa.array([-1, 1, 2], pa.timestamp("us", "UTC")), "whole": pa.array([0, 1000, None], pa.timestamp("us"))}
    assert pq.read_table("out.parquet").equals(pa.table(want))
