"""What the Python benchmarks share."""

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import duckdb

NYCFLIGHTS = Path(__file__).resolve().parents[3] / "shared" / "data" / "nycflights13"


def write_tables(data: Path, folder: Path) -> None:
    """Write `flights` and `weather`: a year of nycflights13 repeated ten times, each copy 366 days after the last."""
    sources = {
        "flights": duckdb.read_parquet(str(data / "flights.parquet")),
        "weather": duckdb.read_csv(str(data / "weather-*.csv"), na_values="NA", sample_size=-1),
    }
    for name, year in sources.items():
        years = year.query("t", "select t.* replace (time + to_hours(24 * 366 * n) as time) from t, range(10) years(n) order by all")
        years.to_parquet(str(folder / f"{name}.parquet"), compression="zstd")


def compare(title: str, contenders: Mapping[str, Callable[[], object]], repeats: int, check: Callable[[], None] = lambda: None) -> None:
    """Time contenders in turn, after a run of each that is not counted, and print each beside the first."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(1 + repeats):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - began)
            check()
    print(f"\n| {title} | Seconds | Times as fast as the first |\n| --- | ---: | ---: |")
    medians = {name: statistics.median(seconds[1:]) for name, seconds in times.items()}
    for name, (_, *seconds) in times.items():
        print(
            f"| {name} | {medians[name]:.2f} ({min(seconds):.2f}-{max(seconds):.2f}) | {next(iter(medians.values())) / medians[name]:.2f} |",
            flush=True,
        )
