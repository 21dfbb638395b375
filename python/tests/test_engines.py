"""Spark, Ray and Dask join served streams, in more partitions than they have workers."""

import os
import signal

import braid
import clusters
import pytest

pytestmark = pytest.mark.engines

# These are the rows, and the sum of temp or seats, that DuckDB finds in nycflights13.
AS_OF = (328_521, pytest.approx(18_667_620.94, abs=0.01))
BY_PLANE = (279_971, 38_496_548)
FROM_JFK = 109_416
LATEST_WEATHER = {"on": "origin", "time": "time", "asof": "backward", "partitions": 3}


@pytest.fixture(scope="module", autouse=True)
def _isolated():
    assert clusters.is_isolated(), "run these through scripts/test-python --engines, which makes a network namespace"


def killer(marker):
    """Return a function that kills the first worker to call it. It is sent to the workers by value."""
    marker = str(marker)

    def kill_once(rows):
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return rows
        os.kill(os.getpid(), signal.SIGKILL)

    return kill_once


class TestSpark:
    @pytest.fixture(scope="class")
    @classmethod
    def session(cls):
        with clusters.spark_session() as session:
            yield session

    def test_a_join_by_time(self, session, sites):
        joined = braid.spark.join(session, "@flights", "@weather:3", **LATEST_WEATHER, **sites.access)
        assert tuple(joined.selectExpr("count(*)", "sum(temp)").first()) == AS_OF
        assert str(joined.selectExpr("string(min(time))").first()[0]) == "2013-01-01 10:17:00"

    def test_a_worker_is_killed(self, session, sites, tmp_path):
        joined = braid.spark.join(session, "@flights", "@planes", on="tailnum", columns="2=seats", partitions=5, **sites.access)
        kill_once = killer(tmp_path / "killed")
        passed = joined.mapInArrow(lambda batches: map(kill_once, batches), joined.schema)
        assert tuple(passed.selectExpr("count(*)", "sum(seats)").first()) == BY_PLANE
        assert (tmp_path / "killed").exists()

    def test_a_frame_may_be_used_again(self, session, sites):
        flights = braid.spark.read(session, "@flights", columns="origin", partitions=3, **sites.access)
        from_jfk = flights.where("origin = 'JFK'")
        assert (from_jfk.count(), flights.count()) == (FROM_JFK, AS_OF[0])
        assert from_jfk.union(flights.where("origin <> 'JFK'")).count() == AS_OF[0]

    def test_filters_reach_the_site(self, session, sites, capsys):
        flights = braid.spark.read(session, "@flights", columns="origin,dest,time", partitions=3, push_filters=True, **sites.access)
        sent, from_jfk = sites.sent_since(), flights.where("origin = 'JFK' and dest <> 'it''s' and time >= '2013-01-01 10:17:00'")
        assert from_jfk.count() == FROM_JFK
        assert sent("flights", 3) == (FROM_JFK, 3)
        from_jfk.explain(extended=True)
        assert sites.key not in capsys.readouterr().out


class TestRay:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def logs(cls):
        with clusters.ray_cluster() as folder:
            yield folder

    def test_a_join_by_time(self, sites):
        joined = braid.ray.join("@flights", "@weather:3", **LATEST_WEATHER, **sites.access).materialize()
        assert (joined.count(), joined.to_pandas()["temp"].sum()) == AS_OF

    def test_a_worker_is_killed(self, sites, tmp_path):
        joined = braid.ray.join("@flights", "@planes", on="tailnum", partitions=5, **sites.access)
        rows = joined.map_batches(killer(tmp_path / "killed"), batch_format="pyarrow", batch_size=None).to_pandas()
        assert (len(rows), rows["seats"].sum()) == BY_PLANE
        assert (tmp_path / "killed").exists()

    def test_columns_and_filters_reach_the_site(self, sites, logs):
        from ray.data.expressions import col

        flights = braid.ray.read("@flights", partitions=3, **sites.access)
        sent = sites.sent_since()
        rows = flights.filter(expr=col("origin") == "JFK").select_columns(["dest"]).to_pandas()
        assert (len(rows), list(rows.columns)) == (FROM_JFK, ["dest"])
        assert sent("flights", 3) == (FROM_JFK, 2)
        assert flights.filter(expr=col("origin").str.lower() == "jfk").count() == FROM_JFK
        assert flights.count() == AS_OF[0]
        files = [path for path in logs.glob("session_2*/logs/**/*") if path.is_file()]
        assert files
        assert not any(sites.key.encode() in path.read_bytes() for path in files)


class TestDask:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def client(cls):
        with clusters.dask_client() as client:
            yield client

    def test_a_join_by_time(self, sites):
        joined = braid.dask.join("@flights", "@weather:3", **LATEST_WEATHER, **sites.access)
        assert (len(joined), joined["temp"].sum().compute()) == AS_OF

    def test_a_worker_is_killed(self, sites, tmp_path):
        joined = braid.dask.join("@flights", "@planes", on="tailnum", partitions=5, **sites.access)
        rows = joined.map_partitions(killer(tmp_path / "killed"), meta=joined).compute()
        assert (len(rows), rows["seats"].sum()) == BY_PLANE
        assert (tmp_path / "killed").exists()

    def test_columns_reach_the_site(self, sites):
        flights = braid.dask.read("@flights", where="origin = 'JFK'", partitions=3, **sites.access)
        sent = sites.sent_since()
        assert flights["dest"].count().compute() == FROM_JFK
        assert sent("flights", 3) == (FROM_JFK, 1)
        assert sites.key not in repr(dict(flights.optimize().dask))
