"""Measures an as-of join of remote files on each engine, beside a TCP copy and then the engine's own way.

It runs on the sink of an emulated link:

    go run -C bench . wanlab -host sink:rate=100 -host site:delay=55ms,loss=0.001 -- sh -c '$ON_sink python ../python/bench/engines.py'
"""

import argparse
import os
import shutil
import socket
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import braid
import duckdb
import pandas as pd
from _braid_command import binary
from common import NYCFLIGHTS, compare, write_tables

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import clusters
from rig import Processes

# It sends one file to each caller, in the clear and under BBR.
FILE_SERVER = """
import socket, sys
server = socket.create_server((sys.argv[1], int(sys.argv[2])))
server.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")
while True:
    with server.accept()[0] as caller, open(sys.argv[3], "rb") as file:
        caller.sendfile(file)
"""
PORTS = {"flights": 8001, "weather": 8002}


class Bench:
    """The site's servers, and the two ways to do the job on each engine."""

    def __init__(self, folder: Path, processes: Processes, partitions: int) -> None:
        self.folder, self.site, self.out = folder, os.environ["IP_site"], folder / "out"
        key = folder / "key"
        processes.braid("keygen", "-o", key).wait()
        self.flags = {
            "on": "origin",
            "time": "time",
            "asof": "backward",
            "partitions": partitions,
            "seed": f"{self.site}:7470",
            "key_file": key,
        }
        on_site = os.environ["ON_site"].split()
        for place, (name, port) in zip(["--bind", "--seed"], PORTS.items(), strict=True):
            path = folder / f"{name}.parquet"
            processes.start(
                [*on_site, binary(), "serve", path, "--as", name, place, self.flags["seed"], "--key-file", key, "-q"], stderr=None
            )
            processes.start([*on_site, sys.executable, "-c", FILE_SERVER, self.site, str(port), path], stderr=None)
        flights, weather = (duckdb.read_parquet(str(folder / f"{name}.parquet")) for name in PORTS)  # noqa: RUF059 (the query names them)
        self.expected = duckdb.sql("select count(*), round(sum(temp)) from flights asof left join weather using (origin, time)").fetchall()

    def check(self) -> None:
        assert duckdb.read_parquet(f"{self.out}/*.parquet").aggregate("count(*), round(sum(temp))").fetchall() == self.expected
        shutil.rmtree(self.out)

    def copy(self) -> list[str]:
        def fetch(name: str) -> str:
            path = self.folder / f"copied-{name}.parquet"
            with socket.create_connection((self.site, PORTS[name])) as server, path.open("wb") as file:
                shutil.copyfileobj(server.makefile("rb"), file)
            return str(path)

        with ThreadPoolExecutor() as pool:
            return list(pool.map(fetch, PORTS))

    def spark(self, repeats: int) -> None:
        from pyspark.sql import Window
        from pyspark.sql import functions as f

        with clusters.spark_session() as session:

            def today() -> None:
                flights, weather = (session.read.parquet(path) for path in self.copy())
                both = flights.unionByName(weather.select("origin", "time", f.struct("*").alias("w")), allowMissingColumns=True)
                so_far = Window.partitionBy("origin").orderBy("time", f.col("w").isNull()).rowsBetween(Window.unboundedPreceding, 0)
                rows = both.withColumn("latest", f.last("w", ignorenulls=True).over(so_far)).where("w is null")
                readings = [f.col("latest")[name].alias(name) for name in weather.columns if name not in ("origin", "time")]
                rows.select(*flights.columns, *readings).write.parquet(str(self.out))

            def served() -> None:
                braid.spark.join(session, "@flights", "@weather", **self.flags).write.parquet(str(self.out))

            compare("Spark", {"copy, then a window over the union": today, "braid.spark": served}, repeats, self.check)

    def ray(self, repeats: int) -> None:
        with clusters.ray_cluster():
            import ray.data

            def today() -> None:
                flights, weather = self.copy()
                readings = ray.put(pd.read_parquet(weather).convert_dtypes(dtype_backend="pyarrow").astype({"origin": str}))

                def match(rows: pd.DataFrame) -> pd.DataFrame:
                    right = ray.get(readings)
                    return pd.merge_asof(
                        rows.sort_values("time").astype(right.dtypes[["time", "origin"]].to_dict()), right, on="time", by="origin"
                    )

                ray.data.read_parquet(flights).map_batches(match, batch_format="pandas", batch_size=None).write_parquet(str(self.out))

            def served() -> None:
                braid.ray.join("@flights", "@weather", **self.flags).write_parquet(str(self.out))

            compare("Ray", {"copy, then merge_asof on each block": today, "braid.ray": served}, repeats, self.check)

    def dask(self, repeats: int) -> None:
        import dask.dataframe as dd

        with clusters.dask_client():

            def today() -> None:
                flights, weather = (dd.read_parquet(path, split_row_groups=8) for path in self.copy())
                dd.merge_asof(flights, weather, on="time", by="origin").to_parquet(self.out)

            def served() -> None:
                braid.dask.join("@flights", "@weather", **self.flags).to_parquet(self.out)

            compare("Dask", {"copy, then merge_asof": today, "braid.dask": served}, repeats, self.check)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--engines", default="spark,ray,dask")
    parser.add_argument("--data", type=Path, default=NYCFLIGHTS)
    parser.add_argument("--partitions", type=int, default=2, help="the default is one for each worker")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if not clusters.is_isolated() or "ON_site" not in os.environ:
        parser.error("run it on the sink of an emulated link")
    processes = Processes()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            write_tables(options.data, Path(scratch))
            bench = Bench(Path(scratch), processes, options.partitions)
            for engine in options.engines.split(","):
                getattr(bench, engine)(options.repeats)
        finally:
            processes.close()
