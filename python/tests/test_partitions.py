"""The piece that the engines share."""

import math
import operator
import pickle
import random
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import braid
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from braid import _conditions
from braid._partitions import Plan
from rig import Sites

NOON = datetime(2024, 6, 1, 12, tzinfo=timezone(timedelta(hours=2)))
VALUES = {
    "k": [1, 2, 3, 4],
    "level": [-0.0, 0.1, 2.0, math.nan],
    'a "name"': ["", "it's", "50%", "5_0", "é"],
    "price": [Decimal("1.50"), Decimal("-2.25")],
    "day": [date(2024, 2, 29), date(1969, 12, 31)],
    "seen": [NOON, NOON + timedelta(microseconds=1)],
    "ok": [True, False],
}
COMPARE = {"=": operator.eq, "<>": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def table(dice, names):
    return pa.table({"t": range(60)} | {name: [*VALUES[name], *dice.choices([*VALUES[name], None], k=60)][:60] for name in names})


def condition(dice, names):
    if dice.random() < 0.2:
        return _conditions.Either(((condition(dice, names),), (condition(dice, names),)))
    name = dice.choice(names)
    values = VALUES.get(name.removesuffix("_right"), [10, 30])
    how = dice.choice([*COMPARE, "in", "is null", "is not null", *(["starts with"] * 3 if isinstance(values[0], str) else [])])
    return _conditions.Test(name, how, tuple(dice.sample(values, 0 if how.startswith("is") else 2 if how == "in" else 1)))


def holds(condition, row):
    if isinstance(condition, _conditions.Either):
        return any(all(holds(one, row) for one in side) for side in condition.sides)
    value = row[condition.column]
    if condition.operator.startswith("is"):
        return (value is None) == (condition.operator == "is null")
    if value is None or condition.operator == "in":
        return value in condition.values
    return COMPARE.get(condition.operator, str.startswith)(value, condition.values[0])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder, dice = tmp_path_factory.mktemp("small"), random.Random(1)
    with Sites(folder) as sites:
        for name, columns in {"left": ["k", "level", 'a "name"', "day", "ok"], "right": ["k", "level", "price", "seen"]}.items():
            pq.write_table(table(dice, columns), folder / f"{name}.parquet")
            sites.serve(folder / f"{name}.parquet", name)
        yield sites


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"how": "left"},
        {"how": "full"},
        {"how": "anti"},
        {"time": "t", "asof": "backward", "how": "inner"},
        {"time": "t", "between": (-5, 5), "for_": {"right": {"where": "price > 0"}}},
        {"columns": ["1=day", "2=level"]},
        {"add": {"level": "level + 1"}},
    ],
    ids=str,
)
def test_narrowing_at_the_sites_changes_no_row(small, flags):
    plan = Plan.make("join", ["@left", "@right"], 1, {"on": "k"} | flags | small.access)
    whole = pa.Table.from_batches(plan.read(0)).to_pylist()
    assert whole
    dice = random.Random(str(flags))
    for _ in range(12):
        columns = dice.sample(plan.schema.names, 2)
        conditions = tuple(condition(dice, columns) for _ in range(dice.randint(1, 2)))
        narrowed = [row for batch in plan.read(0, columns, conditions) for row in batch.to_pylist()]
        got, want = (
            [repr([row[name] for name in columns]) for row in rows if all(holds(one, row) for one in conditions)]
            for rows in (narrowed, whole)
        )
        assert sorted(got) == sorted(want), (columns, conditions)


def test_only_what_is_needed_crosses_the_network(sites):
    plan = Plan.make("join", ["@flights", "@planes"], 3, {"on": "tailnum"} | sites.access)
    sent = sites.sent_since()
    conditions = (_conditions.Test("origin", "=", ("JFK",)), _conditions.Test("seats", ">", (300,)))
    for partition in range(3):
        list(plan.read(partition, ["dest", "seats"], conditions))
    assert sent("flights", 3) == (109_416, 2)
    assert sent("planes", 3) == (197, 2)


def test_a_task_gives_the_same_rows_whenever_it_is_run(sites):
    plan = pickle.loads(pickle.dumps(Plan.make("join", ["@flights", "@planes"], 4, {"on": "tailnum"} | sites.access)))
    first, second = (pa.Table.from_batches(plan.read(2)) for _ in range(2))
    assert first.num_rows > 10_000
    assert first.equals(second)
    assert sites.key.encode() not in pickle.dumps(plan)


def test_tasks_read_the_files_that_were_planned_for(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "1.csv").write_text("n\n1\n2\n")
    with Sites(tmp_path) as sites:
        sites.serve(tmp_path / "logs", "logs")
        plan = Plan.make("recv", ["@logs"], 2, sites.access)
        (tmp_path / "logs" / "2.csv").write_text("n\n3\n")
        again = Plan.make("recv", ["@logs"], 2, sites.access | {"snapshot": plan.inputs[0].flags["snapshot"]})
        for one in (plan, again):
            assert sorted(n for partition in (0, 1) for batch in one.read(partition) for n in batch["n"].to_pylist()) == [1, 2]
        (tmp_path / "logs" / "1.csv").write_text("n\n10\n20\n")
        with pytest.raises(braid.Error, match="snapshot"):
            list(plan.read(0))


def test_sites_may_differ_in_their_columns(tmp_path):
    with Sites(tmp_path) as sites:
        for name, text in {"a.csv": "n,a\n1,2\n", "b.csv": "n\n4\n"}.items():
            (tmp_path / name).write_text(text)
            sites.serve(tmp_path / name, "logs")
        for flags, want in [({"columns": "n"}, [{"n": 1}, {"n": 4}]), ({"union": True}, [{"n": 1, "a": 2}, {"n": 4, "a": None}])]:
            plan = Plan.make("recv", ["@logs:2"], 1, sites.access | flags)
            assert pa.Table.from_batches(plan.read(0)).to_pylist() == want


def test_mistakes_are_found_before_any_task(small):
    for flags, words in [({"on": "nothing"}, "nothing"), ({"on": "k", "where": "t >"}, "where"), ({"on": "k", "state": "dir"}, "state")]:
        with pytest.raises(braid.Error, match=words):
            Plan.make("join", ["@left", "@right"], 2, flags | small.access)
    with pytest.raises(TypeError, match="input 1 is a Table"):
        Plan.make("recv", [pa.table({"n": [1]})], 2, small.access)
