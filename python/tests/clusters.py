"""Each engine with two worker processes, for tests and benchmarks."""

import contextlib
import os
import socket
import sys
import tempfile
from pathlib import Path


def is_isolated():
    """Tell whether loopback is the only network. The engines listen on every address that there is."""
    return [name for _, name in socket.if_nameindex() if not name.startswith(("wan", "tunl", "sit"))] == ["lo"]


@contextlib.contextmanager
def spark_session():
    from pyspark.sql import SparkSession

    os.environ.update(
        SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost", PYSPARK_PYTHON=sys.executable, SPARK_SCALA_VERSION="2.13"
    )
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": "3g",
            "spark.sql.shuffle.partitions": "4",
            "spark.sql.session.timeZone": "UTC",
            "spark.sql.warehouse.dir": folder,
        }
        # Two Python workers run at a time, and a task may fail twice.
        with SparkSession.builder.master("local[2,3]").config(map=settings).getOrCreate() as session:
            session.sparkContext.setLogLevel("OFF")
            yield session


@contextlib.contextmanager
def ray_cluster():
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", AWS_EC2_METADATA_DISABLED="true")
    import ray

    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        ray.init(address="local", num_cpus=2, num_gpus=0, include_dashboard=False, _node_ip_address="127.0.0.1", _temp_dir=folder)
        ray.data.DataContext.get_current().enable_progress_bars = False
        try:
            yield Path(folder)
        finally:
            ray.shutdown()


@contextlib.contextmanager
def dask_client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster, Client(cluster) as client:
        yield client
