"""Dates, clock times and durations as the time of a log, in files and in Python."""

import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.cli import command
from pbmor.clocks.seconds import elapsed
from pbmor.clocks.text import parse_stamps
from pbmor.io.samples import resolved_inputs
from pbmor.pyfunc import _Simulation

LAG = pbmor.BilinearSystem(
    A={"-k": 1}, B=3, C=1, parameters={"k": (0.1, 10, "log")}, input_names=["power"], output_names=["core"]
)
T = np.linspace(0, 1.5, 16)
STEP = 1.5 * (1 - np.exp(-2 * T))
STAMPS = pd.Timestamp("2024-03-31 23:59:59") + pd.to_timedelta(T, "s").round("ms")


def seconds_in(folder, text, names=None):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    ((times, values),) = resolved_inputs(["log.csv"], folder, names)
    assert values.tolist() == [5, 6, 7]
    return elapsed(times).tolist()


def log(heading, cells, separator=","):
    return f"{heading}{separator}power\n" + "".join(f"{cell}{separator}{5 + k}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "cells",
    [
        "2024-03-31 23:59:30|2024-04-01 00:00:00.5|2024-04-01 00:01:00",
        "2024-03-31T01:59:30+01:00|2024-03-31T03:00:00.500+02:00|2024-03-31T01:01:00Z",
        "20240331T235930|20240401T000000.5|20240401T000100",
        "31.03.2024 23:59:30|01.04.2024 00:00:00.5|01.04.2024 00:01",
        "3/31/24 11:59:30 PM|4/1/24 12:00:00.5 AM|4/1/24 12:01 AM",
        "01/02/2024 10:00:00|01/02/2024 10:00:30:500|01/02/2024 10:01:30",
        "31-Mar-2024 23:59:30|01-Apr-2024 00:00:00.5|01-Apr-2024 00:01:00",
        '"Sun, March 31, 2024 23:59:30"|"Mon, April 1, 2024 00:00:00.5"|"Mon, April 1, 2024 00:01:00"',
        '23:59:30|"00:00:00,5"|0:01:00',
        "59:30.0|00:00.5|01:00.0",
        "0 days 23:59:30|1 days 00:00:00.500000|1 days 00:01:00",
        "23:59:30|1.00:00:00.5|1.00:01:00",
        "25:00:00|25:00:30.5|25:01:30",
        "-00:00:30|00:00:00.5|00:01:00",
        "[14.03.24 23:59:30]|[15.03.24 00:00:00.5]|[15.03.24 00:01:00]",
        "24.03.14 23:59:30|24.03.15 00:00:00.5|24.03.15 00:01:00",
        "1899-12-30 10:00:00|1899-12-30 10:00:30.5|1899-12-30 10:01:30",
        "PT0S|PT30.5S|PT1M30S",
        "500ms|31 s|1 min 30.5 s",
        "1711929570|1711929600.5|1711929660",
        "1711929570000|1711929600500|1711929660000",
    ],
)
def test_stamps_count_in_seconds_from_the_first_row(tmp_path, cells, separator):
    assert seconds_in(tmp_path, log("Logged at", cells.split("|"), separator)) == [0, 30.5, 90]


@pytest.mark.parametrize(
    "text",
    [
        "No,Date,Time,power\n1,2024-03-31,23:59:30,5\n2,2024-04-01,00:00:00,6\n3,2024-04-01,00:01:00,7",
        "date time power\n31.03.2024 23:59:30 5\n01.04.2024 00:00:00 6\n01.04.2024 00:01:00 7",
        "# time power\n2024-03-31 11:59:30 PM 5\n2024-04-01 12:00:00 AM 6\n2024-04-01 12:01:00 AM 7",
        "Start,2024-03-31 10:00\n\npower,state,alarm,stamp\n5,on,no,10:00:00\n6,on,no,10:00:30\n7,off,no,10:01:30",
        "2024-03-31,run,7\nTime;power\nmm:ss;W\n0:00;5\n0:30;6\n1:30;7",
        "10:00:00,5\n10:00:30,6\n10:01:30,7",
        ",power\n2024-03-31 10:00:00,5\n2024-03-31 10:00:30,6\n2024-03-31 10:01:30,7",
        "Date,Elapsed (s),power\n2024-03-31,0,5\n2024-03-31,30,6\n2024-03-31,90,7",
        "when,on time (s),power\n10:00:00,0,5\n10:00:30,10,6\n10:01:30,20,7",
        "Start,10:00:00\nEnd,11:00:00\nNo,Time,power\n1,10:00:00,5\n2,10:00:30,6\n3,10:01:30,7",
        '"#","Date Time, GMT-05:00","power"\n1,3/13/24 10:00:00,5\n2,3/13/24 10:00:30,6\n3,3/13/24 10:01:30,7',
        "Date,Time,power\n3/13/2024 0:00,23:59:30,5\n3/14/2024 0:00,0:00:00,6\n3/14/2024 0:00,0:01:00,7",
        "Timestamp,Elapsed,power\n10:00:00 CET,0,5\n10:00:30 CET,30,6\n10:01:30 CET,90,7",
        "Sekunden,Interval,power\n0,1 s,5\n30,1 s,6\n90,1 s,7",
        "time,t,power\nat dawn,0,5\nlater,30,6\nlater,90,7",
    ],
)
def test_the_time_is_found_in_any_layout(tmp_path, text):
    assert seconds_in(tmp_path, text, ["power"] if "power" in text else None) == [0, 30, 90]


def test_a_heading_settles_what_is_ambiguous(tmp_path):
    dates = ["01/01/2024", "01/02/2024", "01/03/2024"]
    assert seconds_in(tmp_path, log("Date (mm/dd/yyyy)", dates)) == [0, 86400, 2 * 86400]
    assert seconds_in(tmp_path, log("Date (dd/mm/yyyy)", dates)) == [0, 31 * 86400, 60 * 86400]
    assert seconds_in(tmp_path, log("Time (hh:mm)", ["0:00", "0:30", "1:00"])) == [0, 1800, 3600]
    with pytest.warns(PbmorWarning, match="read as hours and minutes"):
        assert seconds_in(tmp_path, log("Time", ["9:45", "10:00", "10:15"])) == [0, 900, 1800]


def test_a_spreadsheets_days_are_told_from_seconds_since_midnight(tmp_path):
    with pytest.warns(PbmorWarning, match="read as a spreadsheet's days"):
        assert seconds_in(tmp_path, log("time", [45382.5, 45382.5003472, 45382.5010417])) == [0, 30, 90]
    assert seconds_in(tmp_path, log("time", [45382.5, 45382.75, 45383.5])) == [0, 0.25, 1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("01/01/2024|01/02/2024|01/03/2024", "line 3, column 'Date': the date '01/02/2024' is ambiguous"),
        ("0:00|0:30|1:00", "'1:00' is ambiguous, as hours or minutes"),
        ("2024-02-28|2024-02-30|2024-03-01", "line 3, column 'Date': '2024-02-30' is no valid date"),
        ("10:00:00||10:00:02", "line 3, column 'Date': the time is missing"),
        ("10:00:00|10:00:01|10:99:00", "line 4, column 'Date': '10:99:00' is no valid time"),
        ("10:00:02|10:00:01|10:00:03", "line 3: the times must ascend"),
        ("2024-03-01 10:00|2024-03-01 10:00|2024-03-01 10:00", "line 2: .* in 'Date' are too coarse"),
        ("2024-03-01 10:00|2024-03-01 10:00|2024-03-01 10:01", "line 2: .* in 'Date' are too coarse"),
        ("1. Mai 2024|2. Mai 2024|3. Mai 2024", "line 2, column 'Date': '1. Mai 2024' is no date"),
    ],
)
def test_no_other_column_takes_the_place_of_unclear_stamps(tmp_path, cells, message):
    text = "Date,count,power\n" + "".join(f"{cell},{k},{5 + k}\n" for k, cell in enumerate(cells.split("|")))
    with pytest.raises(PbmorError, match=f"log.csv: .*{message}"):
        seconds_in(tmp_path, text, ["power"])


@pytest.mark.parametrize(
    "cell",
    ["01-Okt-2024", "03/01 10:00:10", "2024\u5e743\u67081\u65e5", "2024-01", "Fri Mar 1 10:00:00 2024", "10.01.10"],
)
def test_stamps_that_are_not_read_are_refused_under_any_heading(tmp_path, cell):
    with pytest.raises(PbmorError, match="line 2, column 'when'"):
        seconds_in(tmp_path, "when,count,power\n" + "".join(f"{cell},{k},{5 + k}\n" for k in range(3)), ["power"])


def test_a_signal_is_never_the_time(tmp_path):
    with pytest.raises(PbmorError, match="none holds the time"):
        seconds_in(tmp_path, "when,count,power\nnow,1,5\nthen,2,6\nlater,3,7", ["count", "power"])


def test_dates_that_are_a_note_leave_the_times_alone():
    table, ramp = pd.DataFrame({"power": T, "core": 1.5 * T - STEP / 2}), [(T, T)]
    for noted in (table.assign(batch="2024-03-01"), table.assign(t=T, wall=STAMPS[::-1]).set_index("t")):
        assert LAG.simulate(noted, T, 2) == pytest.approx(LAG.simulate(ramp, T, 2))
        assert pbmor.fit(LAG, ramp, T, noted).p["k"] == pytest.approx(2, rel=1e-4)


def test_dates_and_clock_times_cannot_be_aligned():
    with pytest.warns(PbmorWarning, match="cannot be aligned"):
        LAG.simulate([(STAMPS, T)], STAMPS.time[:5], 2)


CLOCKS = {
    "dates": {"when": STAMPS},
    "zoned": {"when": STAMPS.tz_localize("Europe/Berlin")},
    "text": {"Timestamp": STAMPS.astype(str)},
    "clock": {"time": STAMPS.time},
    "two columns": {"Date": STAMPS.normalize(), "Time": STAMPS.time},
    "durations": {"when": STAMPS - STAMPS[0] + datetime.timedelta(hours=9)},
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_table_in_python(clock):
    table = pd.DataFrame(CLOCKS[clock] | {"power": T})
    ramp = 1.5 * T - STEP / 2
    assert LAG.simulate(table, T[::3], 2)[:, 0] == pytest.approx(ramp[::3], abs=1e-5)
    assert _Simulation(LAG).predict(table, {"k": 2}).to_numpy() == pytest.approx(np.c_[T, ramp], abs=1e-5)
    assert pbmor.fit(LAG, table, T, table.assign(core=ramp)).p["k"] == pytest.approx(2, rel=1e-4)
    if table.shape[1] == 2:
        indexed = table.set_index(table.columns[0])
        assert LAG.simulate(indexed, indexed.index[5:], 2)[:, 0] == pytest.approx(ramp[5:], abs=1e-5)


def test_durations_alone_count_from_zero():
    assert LAG.simulate([1], pd.to_timedelta(T[5:], "s"), 2)[:, 0] == pytest.approx(STEP[5:], rel=1e-4)
    assert LAG.simulate([1], STAMPS, 2)[:, 0] == pytest.approx(STEP, rel=1e-4)


@pytest.mark.parametrize("drive", ["1", "log.csv", "earlier.csv"])
def test_the_command_fits_a_dated_log(tmp_path, monkeypatch, drive):
    """The file of the inputs may start before the measurements do."""
    monkeypatch.chdir(tmp_path)
    LAG.save("m.npz")
    table = pd.DataFrame({"time": STAMPS, "power": 1.0, "core": STEP})
    table.to_csv("earlier.csv", index=False)
    table[4 * (drive == "earlier.csv") :].to_csv("log.csv", index=False)
    result = CliRunner().invoke(command, f"fit m.npz --input {drive} --measured log.csv -o fit.json".split())
    assert not result.exception, result.exception
    assert json.loads((tmp_path / "fit.json").read_text())["p"]["k"] == pytest.approx(2, rel=1e-4)


def test_measurements_before_the_inputs_are_refused():
    with pytest.raises(PbmorError, match="start 0.4 s before the first row of the inputs"):
        pbmor.fit(LAG, [(STAMPS[4:], np.ones(12))], STAMPS, STEP)


def test_the_times_of_a_measured_table_are_never_ignored():
    table = pd.read_csv(io.StringIO(pd.DataFrame({"t": T, "core": STEP}).to_csv(index=False)))
    for measured in (table, table.set_index("t"), table.set_index("t").core, table.assign(t=STAMPS), dict(table)):
        with pytest.raises(PbmorError, match="times of its own, and in row 2 that is 0.1, not 0.075"):
            pbmor.fit(LAG, [1], 0.75 * T, measured)
    with pytest.warns(PbmorWarning, match="in row 1 that is 7, not 0. `times` is used"):
        assert pbmor.fit(LAG, [1], T, table.assign(t=7 + 1000 * T)).p["k"] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    "zoned",
    [[f"{stamp}+01:00" for stamp in STAMPS], STAMPS.tz_localize("Europe/Berlin"), 1711929599 + T],
    ids=["text", "pandas", "Unix"],
)
def test_dates_with_and_without_a_zone_are_not_aligned_in_silence(zoned):
    system = pbmor.BilinearSystem(A=-1, B=[[1, 1]], C=1)
    day = (STAMPS[0] + pd.to_timedelta([-1, 1], "D"), [0, 0])
    with pytest.warns(PbmorWarning, match="some of the dates have a time zone"):
        system.simulate([(zoned, T), day], T)
    assert system.simulate([(zoned, T), (day[0].tz_localize("UTC"), day[1])], T) == pytest.approx(
        system.simulate([(T, T), 0], T)
    )


def test_a_long_column_of_stamps_with_many_patterns():
    """The fields have one or two digits, and the fractions from none to three."""
    milliseconds = np.cumsum(np.random.default_rng(0).integers(1, 4000, 3000) * 500)
    stamps = pd.Timestamp("2023-12-13") + pd.to_timedelta(milliseconds + np.arange(3000) % 7 * 3, "ms")
    cells = [
        f"{one.month}/{one.day}/{one.year} {one.hour % 12 or 12}:{one:%M:%S.%f}".rstrip("0").rstrip(".") + f" {one:%p}"
        for one in stamps
    ]
    assert np.array_equal(parse_stamps(cells, "when", str), stamps)
    assert elapsed(parse_stamps(["20200131:2310", "20200201:0010"], "time", str)).tolist() == [0, 3600]
