"""However a job ends, a short result never passes for whole, and no process is left."""

import contextlib
import gc
import os
import signal
import subprocess

import braid
import duckdb
import polars as pl
import pyarrow as pa
import pytest
from rig import has_ended, until

NUMBERS = pa.table({"n": range(500_000)})
TAKERS = {
    "pyarrow": pa.table,
    "batches": list,
    "polars": pl.DataFrame,
    "duckdb": lambda result: duckdb.connect().sql("select count(*) from result").fetchall(),
}


def failing(error):
    def batches():
        yield from NUMBERS.to_batches(50_000)
        raise error

    return pa.RecordBatchReader.from_batches(NUMBERS.schema, batches())


@pytest.fixture
def source(run, address, tmp_path):
    (tmp_path / "n.csv").write_text("n\n" + "".join(f"{n}\n" for n in range(300_000)))
    return run.braid("send", tmp_path / "n.csv", "--as", "n", "--seed", address)


@pytest.mark.parametrize("taker", TAKERS)
def test_a_failure_half_way_raises(taker):
    with (
        pytest.raises(braid.Error, match="<table 1> could not be read: the sensor broke") as raised,
        braid.read(failing(OSError("the sensor broke"))) as result,
    ):
        TAKERS[taker](result)
    assert isinstance(raised.value.__cause__, OSError)


@pytest.mark.parametrize("taker", TAKERS)
def test_without_a_block_the_library_raises(taker):
    with pytest.raises(Exception, match="the sensor broke"):
        TAKERS[taker](braid.read(failing(BrokenPipeError("the sensor broke"))))


def test_a_failure_that_is_swallowed_still_raises():
    with pytest.raises(braid.Error, match="broke"), braid.read(failing(ValueError("broke"))) as result:  # noqa: PT012
        try:
            pa.table(result)
        except pa.ArrowException:
            pass


def test_a_killed_job_raises():
    with pytest.raises(braid.Error, match="killed by signal 9"), braid.read(NUMBERS) as result:  # noqa: PT012
        for _ in result:
            result._job._process.kill()


def test_a_table_is_checked_for_order_to_its_end():
    right = pa.table({"t": [*range(10, 400_000), 1]})
    with pytest.raises(braid.Error, match="<table 2>"), braid.join(pa.table({"t": [5]}), right, time="t", asof="backward") as result:
        pa.table(result)


def test_a_result_is_read_once():
    with pytest.raises(braid.Error, match="only once"), braid.read(NUMBERS) as result:  # noqa: PT012
        assert duckdb.sql("select count(*) from result").fetchall() == [(NUMBERS.num_rows,)]
        duckdb.sql("select count(*) from result").fetchall()
    with braid.read(NUMBERS) as result:
        pass
    with pytest.raises(braid.Error, match="closed"):
        list(result)


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"colums": "n"}, "did you mean --columns"), ({"memory": "lots"}, "--memory"), ({"state": "dir"}, "needs an output")],
)
def test_wrong_usage(flags, words):
    with pytest.raises(braid.UsageError, match=words):
        pa.table(braid.read(NUMBERS, **flags))


def test_wrong_inputs():
    with pytest.raises(TypeError, match="input 1 is a list"):
        braid.read([1, 2])
    with pytest.raises(TypeError, match="input 1 is a LazyFrame"):
        braid.read(pl.LazyFrame({"n": [1]}))
    with pytest.raises(braid.Error, match=r"missing\.csv"):
        pa.table(braid.read("missing.csv"))


def test_sources_hear_of_success_when_the_block_ends(source, address):
    with braid.read("@n", bind=address) as result:
        assert pa.table(result).num_rows == 300_000
        with pytest.raises(subprocess.TimeoutExpired):
            source.wait(0.5)
    assert source.wait() == 0


def test_without_a_block_sources_hear_at_the_last_row(source, address):
    assert pa.table(braid.read("@n", bind=address)).num_rows == 300_000
    assert source.wait() == 0


def test_sources_hear_of_an_exception_after_the_last_row(source, address):
    with pytest.raises(KeyError), braid.read("@n", bind=address) as result:  # noqa: PT012
        pa.table(result)
        raise KeyError
    assert source.wait() == 1


def test_sources_hear_of_a_block_that_ends_early(source, address):
    with braid.read("@n", bind=address) as result:
        next(iter(result))
    assert source.wait() == 1


@pytest.mark.parametrize("fails", [False, True])
def test_sources_wait_for_the_last_job_of_a_chain(source, address, fails):
    with braid.aggregate(braid.read("@n", bind=address), agg={"rows": "count(*)"}) as result:
        assert pa.table(result)["rows"].to_pylist() == [300_000]
        if fails:
            result.close()
    assert source.wait() == int(fails)


def test_send_returns_once_the_sink_has_committed(run, address, tmp_path):
    run.braid("recv", "@n", "--bind", address, "--source-column", "from", "-o", tmp_path / "out.arrow")
    braid.send(NUMBERS, "n", name="north", seed=address)
    assert pa.ipc.open_file(tmp_path / "out.arrow").read_all().to_pydict() == NUMBERS.to_pydict() | {"from": ["north"] * NUMBERS.num_rows}


def test_a_send_whose_data_raises_fails_the_sink(run, address, tmp_path):
    sink = run.braid("recv", "@n", "--bind", address, "-o", tmp_path / "out.arrow")
    with pytest.raises(braid.Error, match="broke"):
        braid.send(failing(ValueError("broke")), "n", seed=address)
    assert sink.wait() == 1
    assert not (tmp_path / "out.arrow").exists()


def test_a_result_that_is_dropped_ends_its_job(address):
    result = braid.read("@nobody", bind=address)
    pid = result._job._process.pid
    del result
    gc.collect()
    assert has_ended(pid)


WAITS = """
import os, sys, time, braid, duckdb, polars, pyarrow as pa
def rows():
    yield pa.record_batch({"n": [1]})
    time.sleep(600)
def report(text):
    if text == "1 rows out":
        print(result._job._process.pid, flush=True)
try:
    with braid.read(pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), rows()), follow=True, progress=report) as result:
        exec(sys.argv[1])
except KeyboardInterrupt:
    sys.exit(42)
"""


# A terminal and a notebook signal the whole process group. DuckDB waits on threads of its own, which only that ends.
@pytest.mark.parametrize(
    ("use", "kill"),
    [
        ("list(result)", os.kill),
        ("polars.DataFrame(result)", os.kill),
        ("pa.table(result)", os.killpg),
        ("duckdb.sql('select sum(n) from result').fetchall()", os.killpg),
    ],
)
def test_ctrl_c(run, use, kill):
    python = run.python(WAITS, use)
    job = int(python.stdout.readline())
    kill(python.pid, signal.SIGINT)
    assert python.wait(30) == 42, python.stderr.read()
    assert has_ended(job)


def test_ctrl_c_between_batches_is_not_left_to_the_library():
    def read_as_a_library(result):
        batches = iter(result)
        next(batches)
        try:
            batches.throw(KeyboardInterrupt)  # Python acts on a signal when the library next calls it.
        except KeyboardInterrupt:
            raise OSError("the library's own error") from None

    with pytest.raises(KeyboardInterrupt), braid.read(NUMBERS) as result:
        read_as_a_library(result)


@pytest.mark.parametrize("use", ["list(result)", "os.fork() or (sys.stdin.close(), time.sleep(20), os._exit(0)); list(result)"])
def test_no_job_outlives_a_killed_python(run, use):
    python = run.python(WAITS, use)
    job = int(python.stdout.readline())
    python.kill()
    try:
        until(lambda: has_ended(job), 15)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(python.pid, signal.SIGKILL)  # It ends the forked child.
