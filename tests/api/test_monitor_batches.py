"""`Monitor` among past batches, its faults and its options. Rates are in studies/."""

import copy
import io
import json
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import fastscatter as fs
from datasets import DATA
from generators import autoregressive

NAMES = ["flow", "heat", "load"]


def day(seed, n=400):
    """Days differ in spread and level by far more than their rows explain."""
    rng = np.random.default_rng(seed)
    x = fs.sample(fs.Student(5), n, 3, scatter=(np.eye(3) + 2) / 3, rng=rng)
    x = x * np.exp(0.15 * rng.standard_normal(3)) + 0.2 * rng.standard_normal(3)
    return pd.DataFrame(x, columns=NAMES).assign(day=pd.Timestamp("2025") + pd.Timedelta(days=seed))


PAST = pd.concat(map(day, range(40)), ignore_index=True)
BY_DAY = fs.Monitor(PAST, batches="day", false_alarm=0.01)
STEADY = pd.DataFrame(fs.sample(fs.Student(5), 9000, 3, rng=0), columns=NAMES)
REFERENCE, STREAM = STEADY[:6000], STEADY[6000:].reset_index(drop=True)


def figures(results):
    return [result.to_dict() for result in results]


def alarms(results):
    return [result.alarm for result in results]


def failing(name):
    table = pd.read_csv(DATA / "failing" / f"{name}.csv")
    return (table[table.part == part].drop(columns="part") for part in ("ref", "new"))


class TestPastBatches:
    def test_ordinary_days_pass_although_their_rows_differ(self):
        days = [day(seed) for seed in range(100, 140)]
        assert sum(fs.compare(PAST[NAMES], each[NAMES]).pvalue < 0.01 for each in days[:10]) > 6
        assert sum(alarms(map(BY_DAY.check, days))) <= 1

    def test_a_changed_day_is_named(self):
        result = BY_DAY.check(day(100).eval("heat = 4 * heat"))
        assert (result.alarm, result.entry, result.method) == (
            True,
            ("heat", "heat"),
            "past-batches",
        )
        assert result.spread_ratio > 3 and "among 40 past batches" in " ".join(str(result).split())
        assert result.times == (np.datetime64("2025-04-11"),) * 2 and BY_DAY.n_seen == 0

    def test_a_shuffled_column_is_found(self):
        shuffled = day(100).assign(load=lambda each: each.load.to_numpy()[::-1])
        assert BY_DAY.check(shuffled).alarm

    @pytest.mark.parametrize("n", [5, 25, 20_000])
    def test_a_batch_of_any_size_is_allowed_for(self, n):
        assert sum(BY_DAY.check(day(seed, n)).alarm for seed in range(100, 115)) <= 1
        assert BY_DAY.check(day(100, n).eval("heat = 1000 * heat")).alarm or n < 10

    def test_extending_makes_a_new_kind_of_day_usual(self):
        monitor, wide = (
            copy.copy(BY_DAY),
            [day(seed).eval("heat = 4 * heat") for seed in range(100, 111)],
        )
        for each in wide[1:]:
            monitor.extend(each)
        assert BY_DAY.check(wide[0]).alarm and not monitor.check(wide[0]).alarm

    def test_extending_takes_no_memory_for_the_rows(self):
        monitor = copy.copy(BY_DAY)
        monitor.extend(day(100, 200_000))
        assert len(pickle.dumps(monitor)) < len(pickle.dumps(BY_DAY)) + 1000

    def test_one_wild_batch_blinds_nothing(self):
        past = PAST.assign(heat=PAST.heat * np.where(PAST.day == "2025-01-09", 1e4, 1))
        assert (
            fs.Monitor(past, batches="day", false_alarm=0.01)
            .check(day(100).eval("heat = 5 * heat"))
            .alarm
        )

    def test_too_few_batches_are_told_their_number(self):
        with pytest.warns(fs.CalibrationWarning, match="5 batches") as said:
            monitor = fs.Monitor(PAST[:2000], batches="day")
        needed = int(re.search(r"needs (\d+)", str(said[0].message))[1])
        assert monitor.warnings == monitor.check(day(100)).warnings == (str(said[0].message),)
        assert "too short" in repr(pickle.loads(pickle.dumps(monitor)))
        for seed in range(5, needed):
            monitor.extend(day(seed))
        assert monitor.warnings == fs.Monitor(PAST[: 400 * needed], batches="day").warnings == ()
        with pytest.raises(fs.InputError, match="at least 3"):
            fs.Monitor(PAST[:800], batches="day")
        with pytest.raises(fs.InputError, match="4 or more rows"):
            fs.Monitor(PAST[:800].assign(day=range(800)), batches="day")

    def test_labels_dask_and_files_give_the_same(self, tmp_path):
        import dask.dataframe as dd
        import pyarrow.dataset as ds

        PAST.to_parquet(tmp_path / "past.parquet")
        sources = [(PAST[NAMES], PAST.day.to_numpy()), (dd.from_pandas(PAST, npartitions=3), "day")]
        for source, batches in [*sources, (ds.dataset(tmp_path), "day")]:
            monitor = fs.Monitor(source, batches=batches, false_alarm=0.01)
            assert monitor.check(day(100)).parts == BY_DAY.check(day(100)).parts

    @pytest.mark.parametrize(
        ("options", "expected"),
        [
            ({}, [True, True, False]),
            ({"hypothesis": "proportional"}, [False, True, False]),
            ({"hypothesis": "correlation"}, [False, False, False]),
            ({"tolerance": 5}, [False, False, False]),
            ({"shifts": True}, [True, True, True]),
            ({"serial": False, "accumulate": True}, [True, True, False]),
        ],
    )
    def test_each_option_leaves_its_own_changes_free(self, options, expected):
        monitor, x = fs.Monitor(PAST, batches="day", false_alarm=0.01, **options), day(100)[NAMES]
        assert (
            alarms(map(monitor.check, [5 * x, x * [1, 5, 1], x.eval("load = load + 3")]))
            == expected
        )

    def test_a_slow_column_does_not_blind_the_others(self):
        x = np.random.default_rng(0).standard_normal((12_000, 12))
        x[:, 5] = autoregressive(0.999, (12_000, 1))[:, 0]
        monitor = fs.Monitor(x[:8000], window=200)
        assert sum(alarms(monitor.update(x[8000:10_000]))) == 0
        for column in 0, 5:
            windows = monitor.update(x[10_000:] * np.where(np.arange(12) == column, 2, 1))
            assert sum(alarms(windows)) >= 9 and windows[0].entry == (column, column)

    def test_ordinary_days_of_flights_pass_and_kilometres_do_not(self):
        flights = pd.read_parquet(DATA / "flights.parquet").dropna()
        monitor = fs.Monitor(flights[flights.date < "2013-03"], batches="date", false_alarm=0.01)
        days = [rows for _, rows in flights[flights.date >= "2013-03"].groupby("date")]
        assert sum(alarms(map(monitor.check, days))) <= 1
        assert all(monitor.check(rows.eval("distance = 1.609 * distance")).alarm for rows in days)


class TestStoredReference:
    def test_a_batch_as_long_as_the_reference(self):
        reference, new = failing("batch_as_long_as_reference")
        result = fs.Monitor(reference, window=50, serial=False).check(new)
        assert result.alarm and result.entry == ("f5", "f5")

    def test_a_batch_of_one_window_gets_what_the_stream_gives(self):
        monitor = fs.Monitor(REFERENCE, window=200)
        assert figures([monitor.check(STREAM[:200])]) == figures(monitor.update(STREAM[:200]))

    def test_a_tiny_batch_says_that_it_cannot_alarm(self):
        monitor = fs.Monitor(REFERENCE, window=200, false_alarm=1e-5)
        with pytest.warns(fs.DataWarning, match="only a fault"):
            assert "none was possible" in str(monitor.check(STREAM[:4] * 100))
        with pytest.raises(fs.InputError, match="at least 4 rows"):
            monitor.check(STREAM[:3])

    def test_extending_joins_the_reference(self):
        monitor = fs.Monitor(REFERENCE, window=200)
        before = monitor.check(STREAM[:200])
        monitor.extend(STREAM[1000:])
        after = monitor.check(STREAM[:200])
        assert after.sizes[0] == 8000 and before.parts != after.parts
        with pytest.warns(fs.DataWarning, match="batches"):
            monitor.extend(STREAM * 2)

    def test_an_old_file_says_what_it_cannot_do(self):
        monitor = fs.Monitor.load(DATA / "stored" / "monitor" / "version1" / "equal.monitor")
        x = fs.sample(fs.Student(4), 300, 4, rng=0) * 16
        assert not monitor.check(x[:200]).alarm
        for call in monitor.check, monitor.extend:
            with pytest.raises(fs.InputError, match="Build it again"):
                call(x)

    @pytest.mark.parametrize("serial", [True, False])
    def test_a_glitch_is_named_and_blinds_nothing(self, serial):
        x = np.random.default_rng(1).standard_normal((60_000, 4))
        x[20_010:20_130, 0] *= 100
        with pytest.warns(fs.DataWarning, match="glitch") as said:
            monitor = fs.Monitor(x[:50_000], serial=serial)
        assert 19_978 <= said[0].message.row <= 20_010 and said[0].message.columns == (0,)
        assert all(alarms(monitor.update(x[50_000:] * [1, 2, 1, 1])))

    def test_the_tails_of_a_sorted_column_are_no_glitch(self):
        x = np.random.default_rng(1).standard_normal((20_000, 3))
        assert fs.Monitor(x[x[:, 0].argsort()], serial=False).warnings == ()


class TestFaults:
    @pytest.mark.parametrize("kind", ["windows", "batches"])
    def test_a_column_that_sticks_is_named_while_the_others_stay_watched(self, kind):
        monitor = fs.Monitor(REFERENCE, 400) if kind == "windows" else copy.copy(BY_DAY)
        x = STREAM[:400].copy() if kind == "windows" else day(100)
        x.loc[380:, "flow"] = 0.25
        result = monitor.check(x)
        assert (result.alarm, result.faults, result.pvalue > 0.01) == (
            True,
            {"flow": "stuck"},
            True,
        )
        assert "flow is stuck" in str(result) and result.to_dict()["faults"] == {"flow": "stuck"}
        assert monitor.check(x.assign(flow=0.25).eval("load = 4 * load")).entry == ("load", "load")

    def test_a_column_that_was_often_stuck_or_empty_raises_none(self):
        x = STEADY.copy()
        x["flow"] = x.flow.mask(x.index % 1000 >= 700).ffill()
        x["heat"] = x.heat.mask(x.index % 1400 < 400)
        windows = fs.Monitor(x[:6000], 200, nan_policy="pairwise").update(x[6000:])
        assert not any(window.faults for window in windows)

    def test_a_constant_column_wakes(self):
        with pytest.warns(fs.DataWarning, match="will raise an alarm"):
            monitor = fs.Monitor(REFERENCE.assign(valve=0.0), 200)
        windows = monitor.update(STREAM[:600].assign(valve=1.0 * (np.arange(600) >= 399)))
        assert [window.faults for window in windows] == [{}, {"valve": "woke"}, {"valve": "woke"}]

    @pytest.mark.parametrize("nan_policy", ["omit", "pairwise"])
    def test_gaps_that_become_common_are_a_fault(self, nan_policy):
        reference, new = failing("gaps_become_common")
        monitor = fs.Monitor(reference, 100, 0.01, nan_policy=nan_policy)
        assert not any(window.faults for window in monitor.update(reference))
        windows = monitor.update(new[:700])
        assert windows and all(window.faults == {"heat": "missing"} for window in windows)

    def test_a_column_that_dies_under_omit_is_not_silent(self):
        reference, new = failing("column_dies")
        monitor = fs.Monitor(reference, 100, 0.01, nan_policy="omit")
        assert len(monitor.update(new[:350])) == 3 and not monitor.faults
        with pytest.warns(fs.DataWarning, match="stopped counting.*'pressure'"):
            assert monitor.update(new[350:]) == []
        result = monitor.check(new[300:])
        assert monitor.faults == result.faults == {"pressure": "missing"}
        assert result.alarm and "pressure is missing" in str(result)


class TestOptions:
    def test_strata_show_a_quiet_state_turn_noisy(self):
        reference, new = failing("quiet_periods_turn_noisy")
        windows = fs.Monitor(reference, 96, 0.01, strata="state").update(new)
        assert np.flatnonzero(alarms(windows)).tolist() == [5, 6, 12, 13]

    def test_strata_hide_a_change_of_mix(self):
        reference, new = failing("segment_mix_shifts")
        monitor = fs.Monitor(reference.drop(columns="segment"), 100, 0.01, strata=reference.segment)
        with pytest.raises(fs.InputError, match="strata"):
            monitor.update(new.to_numpy()[:, 1:])
        assert not any(alarms(monitor.update(new, strata=new.segment)))
        unknown = monitor.check(new, strata=["new"] * len(new))
        assert unknown.alarm and "could not be judged" in str(unknown)

    def test_strata_within_batches(self):
        def in_states(rows, night=0.2):
            is_night = np.arange(len(rows)) % 400 < 150
            return rows.assign(state=is_night, heat=rows.heat * np.where(is_night, night, 1))

        monitor = fs.Monitor(in_states(PAST), batches="day", strata="state", false_alarm=0.01)
        checked = [in_states(day(100))[:150], in_states(day(100)), in_states(day(100), 1.0)]
        assert alarms(map(monitor.check, checked)) == [False, False, True]

    def test_a_shift_is_a_part_of_its_own(self):
        moved = STREAM[:400].eval("heat = heat + 0.8")
        assert not any(alarms(fs.Monitor(REFERENCE, 200).update(moved)))
        calm, window = fs.Monitor(REFERENCE, 200, shifts=True).update(
            pd.concat([STREAM[:200], moved[200:]])
        )
        assert not calm.alarm and min(window.parts, key=window.parts.get) == "shift"
        assert window.shift == ("heat", pytest.approx(0.7, abs=0.2)) and "location of heat" in str(
            window
        )

    def test_accumulating_finds_a_small_lasting_change(self):
        reference, new = failing("small_lasting_change")
        assert not any(alarms(fs.Monitor(reference, 50).update(new)))
        windows = fs.Monitor(reference, 50, accumulate=True).update(new)
        assert all(alarms(windows[25:])) and "windows together" in " ".join(
            str(windows[-1]).split()
        )

    def test_one_bad_window_does_not_accumulate(self):
        x = STREAM * np.where(STREAM.index // 200 == 2, 10, 1)[:, None]
        assert np.flatnonzero(
            alarms(fs.Monitor(REFERENCE, 200, accumulate=True).update(x))
        ).tolist() == [2]

    @pytest.mark.parametrize(
        "more", [{}, {"strata": "state"}, {"tolerance": 0.01}, {"nan_policy": "omit"}]
    )
    def test_neither_the_calls_nor_saving_change_a_result(self, more):
        times = pd.date_range("2025", periods=9000, freq="min", tz="Europe/Oslo")
        x = STEADY.assign(time=times, state=np.where(STEADY.index % 3, "a", "b"))
        x.loc[7000:, "load"] *= 1.25
        if "nan_policy" in more:
            x.loc[::50, "flow"] = np.nan
        monitor = fs.Monitor(x[:6000], 150, shifts=True, accumulate=True, **more)
        expected, results = copy.copy(monitor).update(x[6000:]), []
        for first in range(6000, 9000, 700):
            rows = x[first : first + 700]
            results += monitor.update(rows.to_dict("records") if first % 200 else rows)
            monitor.save(file := io.BytesIO())
            monitor = fs.Monitor.load(io.BytesIO(file.getvalue()))
        assert figures(results) == figures(expected) and expected[-1].alarm
        assert str(expected[1].times[1] - expected[1].times[0]).startswith(("894", "912"))
        assert json.loads(json.dumps(figures(expected)))[0]["times"][0].startswith(
            "2025-01-05T03:0"
        )

    def test_records_may_lack_a_value_and_have_others(self):
        monitor = fs.Monitor(REFERENCE, 200)
        assert monitor.update({"flow": 1, "heat": 2, "load": 3, "site": "x"}) == []
        with pytest.raises(fs.InputError, match=r"missing.*row 1.*'heat'"):
            monitor.update([{"flow": 1, "heat": 2, "load": 3}, {"flow": 1, "load": 3}])
        with pytest.raises(TypeError, match='"wb"'):
            monitor.save(io.StringIO())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "edit",
    [
        {"false_alarm": "0.01"},
        {"window": 10**9 + 0.5},
        {"seen": -1},
        {"serial": "no"},
        {"own": 1000},
    ],
)
def test_an_edited_header_is_refused(version, edit):
    data = (DATA / "stored" / "monitor" / "version1" / "equal.monitor").read_bytes()
    if version == 2:
        data, edit = fs.Monitor.load(io.BytesIO(data)).__getstate__(), edit | {"false_alarm": 0.01}
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            new.writestr(
                name, json.dumps(json.loads(content) | edit) if name == "header.json" else content
            )
    with pytest.raises(fs.InputError, match="damaged"):
        fs.Monitor.load(io.BytesIO(file.getvalue()))
