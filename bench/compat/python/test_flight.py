"""pyarrow as a Flight client of the gateway and of a sink."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import flight

ROWS = pa.table({"n": range(1000)})
END = pa.py_buffer(b"end")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def start(binary, braid):
    """Starts processes in the test's folder, and ends them with the test."""
    with ExitStack() as stack:

        def run(*args):
            command = [binary, *args, "--log-format", "json"]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
            stack.callback(process.kill)
            return process

        yield run


def connect(server, **options):
    for line in server.stderr:
        if location := json.loads(line).get("location"):
            return flight.connect(location, **options)
    raise AssertionError("the server has ended")


def put(client, *path):
    return client.do_put(flight.FlightDescriptor.for_path(*path), ROWS.schema, flight.FlightCallOptions(timeout=60))[0]


def get(client):
    return client.do_get(client.get_flight_info(flight.FlightDescriptor.for_path("result")).endpoints[0].ticket)


def test_an_upload_counts_only_with_its_end_mark(start):
    seed = free_address()
    client = connect(start("gateway", "--listen", "127.0.0.1:0", "--seed", seed, "--flight-require-end"))

    def upload_part():
        with put(client, "t") as writer:
            writer.write_table(ROWS)
            raise OSError("the instrument has gone")

    sink = start("recv", "@t", "--bind", seed, "-o", "out.parquet")
    with pytest.raises(flight.FlightError, match="end mark"):
        upload_part()
    assert sink.wait(60) == 1
    assert not Path("out.parquet").exists()

    sink = start("recv", "@t", "--bind", seed, "-o", "out.parquet")
    with put(client, "t") as writer:
        writer.write_table(ROWS)
        writer.write_metadata(END)
    assert sink.wait(60) == 0
    assert pq.read_table("out.parquet").equals(ROWS)


def test_uploads_share_one_node(start, braid):
    seed = free_address()
    client = connect(start("gateway", "--listen", "127.0.0.1:0", "--seed", seed))
    sink = start("recv", "@t:4", "--bind", seed, "-o", "out.parquet", "--summary", "summary.json")
    writers = [put(client, *path) for path in (["t", "north"], ["t", "south"], ["t"], ["t"])]
    # More than the buffers hold, so that every upload has reached the sink.
    for writer in writers:
        writer.write_table(pa.concat_tables([ROWS] * 2000).combine_chunks())
        writer.write_table(pa.concat_tables([ROWS] * 2000).combine_chunks())
    assert len(braid("members", "--seed", seed).stdout.splitlines()) == 3  # A header, the sink and the gateway.
    for writer in writers:
        writer.done_writing()
    for writer in writers:
        writer.close()
    assert sink.wait(60) == 0
    assert pq.read_metadata("out.parquet").num_rows == 4 * 4000 * len(ROWS)
    assert '"north"' in Path("summary.json").read_text()


def test_a_client_that_pings_stays_connected(start):
    seed = free_address()
    pings = [
        ("grpc.keepalive_time_ms", 1000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
    ]
    client = connect(start("gateway", "--listen", "127.0.0.1:0", "--seed", seed), generic_options=pings)
    sink = start("recv", "@t", "--bind", seed, "-o", "out.parquet")
    with put(client, "t") as writer:
        writer.write_table(ROWS)
        time.sleep(6)  # gRPC pings at most once a second, and its servers object to the fourth ping.
        writer.write_table(ROWS)
    assert sink.wait(60) == 0
    assert pq.read_metadata("out.parquet").num_rows == 2 * len(ROWS)


@pytest.mark.parametrize("commits", [True, False])
def test_only_a_commit_releases_the_sources(start, commits):
    seed = free_address()
    pq.write_table(ROWS, "in.parquet")
    sink = start("recv", "@t", "--bind", seed, "-o", "flight://127.0.0.1:0", "--flight-await-commit")
    source = start("send", "in.parquet", "--as", "t", "--seed", seed)
    client = connect(sink)
    reader = get(client)
    if commits:
        assert reader.read_all().equals(ROWS)
        list(client.do_action("commit"))
    else:
        reader.cancel()
        client.close()
        sink.terminate()
    assert (sink.wait(60) == 0, source.wait(60) == 0) == (commits, commits)
