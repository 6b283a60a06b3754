"""Logs as solvers and loggers write them. Each holds a power of 10, 12, 11 and a fan of 3, 4, 5 at 0, 30 and 90 s."""

import numpy as np
import pandas as pd
import pytest

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.clocks.seconds import elapsed
from pbmor.io.formats import table_cells, table_layout
from pbmor.io.formats.tables import read_table, write_table
from pbmor.io.samples import resolved_inputs, signal_files

NAMES = ["power [W]", "fan [m/s]"]
ROWS = [
    {"k": 1, "t": 0, "clock": "10:00:00", "power": 10, "fan": 3},
    {"k": 2, "t": 30, "clock": "10:00:30", "power": 12, "fan": 4},
    {"k": 3, "t": 90, "clock": "10:01:30", "power": 11, "fan": 5},
]
# The lines above the rows, one row, and any lines below them.
LAYOUTS = {
    "a report in brackets": (
        '"p-rfile"\n"Time Step" "fan etc.."\n("Time Step" "fan" "delta-time" "power" "flow-time")',
        "{k} {fan} 30 {power} {t}",
    ),
    "aligned, with units": (
        "% Model:    block.mph\n% Date:     Mar 3 2024, 10:00\n% Time (s)     fan (m/s)     power (W)",
        "{t:<15}{fan:<14}{power}",
    ),
    "single spaces, with units": ("Time (s) fan [m/s] power (W)", "{t} {fan} {power}"),
    "headings of several words": ("Time Step   Total Time   fan   power", "  {k}  {t} {fan} {power}"),
    "a comment with commas": ("% Model,block.mph\n% Time (s),fan (m/s),power (W)", "{t},{fan},{power}"),
    "a comment with tabs": ("# Faces : 20\n# Area : 1\n# Time    \tfan\tpower", "{t:<9}\t{fan}\t{power}"),
    "commas only in the header": ("# t, fan, power", "{t} {fan} {power}"),
    "commas only in the rows": ("# t fan power", "{t},{fan},{power}"),
    "a step counter": ("Time Step,Physical Time (s),fan,power", "{k},{t},{fan},{power}"),
    "a step counter and stamps": ("Time Step,when,fan,power", "{k},{clock},{fan},{power}"),
    "the step's length": ("Time step,Total time,fan,power", "0.5,{t},{fan},{power}"),
    "a clock that starts again": ("Step Time (s),Test Time (s),fan,power", "{power},{t},{fan},{power}"),
    "a tab before each date": ("Point,Date Time,Test Time (s),fan,power", "{k},\t03/15/2023 {clock},{t},{fan},{power}"),
    "a tab at the start": ("Date Time,fan,power", "\t03/15/2023 {clock},{fan},{power}"),
    "units after a slash": ("Nb header lines : 3\n\nmode\ttime/s\tfan/m/s\tpower/W\t", "1\t{t},0\t{fan},0\t{power},0"),
    "a station's line": (
        '1234,"A FIELD",NC,-5.0,35.0,-80.0,200\nDate (MM/DD/YYYY),Time (HH:MM:SS),fan,Source,power',
        "01/01/1990,{clock},{fan},A,{power}",
    ),
    "settings with numbers": (
        "Model,X1\nRecord Length,3,3\nProbe,10,10\nOffset,0,0\n\nTIME,fan,power",
        "{t},{fan},{power}",
    ),
    "a table of settings": ("Rate,Channels,Gain\n1000,2,1\ntime,fan,power", "{t},{fan},{power}"),
    "several rows below the headings": (
        '"TOA5","site","CR","1","Std"\n"TIMESTAMP","RECORD","fan","power"\n"TS","RN","m/s","W"\n"","","Smp","Avg"',
        '"2024-03-01 {clock}",{k},{fan},{power}',
    ),
    "units that tell the time": ("CURVE\tTABLE\n\tPt\tT\tfan\tpower\n\t#\ts\tm/s\tW", "\t{k}\t{t}\t{fan}\t{power}"),
    "a heading for absent notes": ("***End_of_Header***\nX_Value\tfan\tpower\tComment", "{t}\t{fan}\t{power}"),
    "rules": ("Transient\n-------------\nIndex   time   fan   power\n-------------", "{k}\t{t}\t{fan}\t{power}\t"),
    "a footer": ("time,fan,power", "{t},{fan},{power}", "\nfan: speed of the air (m/s)\nEnd of data"),
    "a closing bracket": ('("time" "fan" "power")', "{t} {fan} {power}", ")"),
    "a column for each field of the date": (
        "Source,Latitude,Longitude\nSAT,40,-105\nYear,Month,Day,Hour,Minute,Second,fan,power",
        "2024,2,29,10,{clock[4]},{clock[6]}0,{fan},{power}",
    ),
    "row names without a heading": ('"t" "fan" "power"', '"{k}" {t} {fan} {power}'),
    "a state that is now and then a number": ("t,fan,state,power", "{t},{fan},{clock[4]}{clock[6]}e{t},{power}"),
    "notes below a row of units": ("time,fan,power,note\ns,m/s,W,", "{t},{fan},{power},so far"),
    "notes of two lines": ("time,fan,note,power", '{t},{fan}, "one, and\n""two""",{power}'),
    "inches in a note": ("time,fan,note,power", '{t},{fan},a 5" pipe,{power}'),
    "settings that speak of time": (
        "X_Dimension\tTime\tTime\nX0\t0\t0\n***End_of_Header***\t\t\nX_Value\tfan\tpower",
        "{t}\t{fan}\t{power}",
    ),
    "a title that speaks of time": ("# time history data\n# sec fan power", "{t} {fan} {power}"),
    "a title that speaks of power": ("# power against time\nt fan power", "{t} {fan} {power}"),
    "a remark below the header": ("time\tfan\tpower\nStep Information: R=1K (Run: 1/1)", "{t}\t{fan}\t{power}"),
    "a comment below the header": ("time,fan,power\n# time step 30 s\n# calibrated 2024", "{t},{fan},{power}"),
    "units in words": ("Time,fan,power\nseconds,percent,watts", "{t},{fan},{power}"),
    "descriptions": ("time,fan,power\nTime of sample,Fan speed,Heater power\ns,m/s,W", "{t},{fan},{power}"),
    "a key before the headings": ('VARIABLES = "time" "fan" "power"\nZONE T="a", I=3', "{t} {fan} {power}"),
    "a dated title": ("Transient Mon Jan 1 10:00:00 2024\nIndex   time   fan   power", "{k}\t{t}\t{fan}\t{power}"),
    "channels by their numbers": ("Time (s),101,102,103,fan,power", "{t},0,0,0,{fan},{power}"),
    "a date of several words": ("time fan power", "Mar 1, 2024 {clock} AM {fan} {power}"),
}


def written(folder, head, row, foot="", name="log.txt"):
    (folder / name).write_text("\n".join([head, *(row.format(**values) for values in ROWS), foot]))
    return name


def assert_is_the_log(signals):
    (times, power), (_, fan) = signals
    assert (elapsed(times).tolist(), power.tolist(), fan.tolist()) == ([0, 30, 90], [10, 12, 11], [3, 4, 5])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("chunk", [2**23, 1])
def test_every_layout_gives_the_same_inputs(tmp_path, monkeypatch, layout, chunk):
    monkeypatch.setattr(table_cells, "_CHUNK", chunk)
    assert_is_the_log(resolved_inputs([written(tmp_path, *LAYOUTS[layout])], tmp_path, NAMES))


def test_each_page_of_a_listing_repeats_the_header_and_its_rule(tmp_path):
    head = "Index   time   fan   power\n--------------------------\n"
    (tmp_path / "log.txt").write_text(f"{head}0\t0\t3\t10\n1\t30\t4\t12\n\f\n{head}2\t90\t5\t11\n")
    assert_is_the_log(resolved_inputs(["log.txt"], tmp_path, NAMES))


def test_a_logger_that_starts_again_repeats_its_header(tmp_path):
    (tmp_path / "log.csv").write_text("t,fan,power\ns,m/s,W\n0,3,10\n30,4,12\nt,fan,power\ns,m/s,W\n90,5,11\n")
    assert_is_the_log(resolved_inputs(["log.csv"], tmp_path, NAMES))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ('("Time Step" "a" "b" "flow-time")', "{k} {power} {fan} {t}"),
        ("Rec#,TestTime,a,b", "{k},{t},{power},{fan}"),
        ("# Load against time\n# sec a b", "{t} {power} {fan}"),
        ("X_Dimension\tTime\tTime\nX0\t0\t0\nX_Value\ta\tb", "{t}\t{power}\t{fan}"),
        ("a,time,b\nHeater,Logger,Tacho", "{power},{t},{fan}"),
        ("a,time,b\nLogging started", "{power},{t},{fan}"),
    ],
)
def test_a_model_without_names_finds_the_time(tmp_path, head, row):
    assert_is_the_log(resolved_inputs([written(tmp_path, head, row)], tmp_path))


def test_a_column_that_is_picked_shows_the_header(tmp_path):
    name = written(tmp_path, "Time history data\nX b a", "{t} {fan} {power}")
    assert_is_the_log(resolved_inputs([f"{name}:a", f"{name}:b"], tmp_path))


@pytest.mark.parametrize("head", ["time,power,fan,a,b,c,d\n", ""])
@pytest.mark.parametrize("preamble_limit", [10_000, 2])
def test_early_rows_count_while_other_sensors_show_words(tmp_path, monkeypatch, head, preamble_limit):
    monkeypatch.setattr(table_layout, "_LONGEST_PREAMBLE", preamble_limit)
    rows = [f"{row['clock']},{row['power']},{row['fan']}" + 4 * (",OPEN", ",20")[row["k"] == 3] for row in ROWS]
    (tmp_path / "log.csv").write_text(head + "\n".join(rows))
    assert read_table(tmp_path / "log.csv", is_log=True).values[:, :2].tolist() == [[10, 3], [12, 4], [11, 5]]


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ('@ s0 legend "fan"\n@ s1 legend "power"', "names power and fan, but in no header"),
        ("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,0,1e-6", "go by their order, since line 1 has 5 headings"),
    ],
)
def test_headings_that_cannot_be_used_are_never_silent(tmp_path, head, message):
    with pytest.warns(PbmorWarning, match=message):
        resolved_inputs([written(tmp_path, head, "{t},{fan},{power}")], tmp_path, NAMES)


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("% Time (s) fan, inlet (m/s) power (W)", "{t} {fan} {power}", "line 1 has 4 headings, but .* 3 columns"),
        ("Total time fan power", "{t} {fan} {power}", "line 1 has 4 headings"),
        ("Title\nt,fan, inlet,power", "{t},{fan},{power}", "line 2 has 4 headings"),
        ("t,fan,power", "{t},{fan},5,{power},5", "line 1 has 3 headings, but .* 5 columns"),
        ("fan,power", "{t},{fan},{power}", "line 1 has 2 headings"),
        ("t,fan,power\n-9,3,5,10" + 9 * "\n0,3,10", "{t},{fan},{power}", "line 2 has a value in column 4"),
        ("t,fan,power\n-1,3,10\nno,more,data", "{t},{fan},{power}", "line 3, column 1: 'no' is not a plain number"),
        ("# t power fan\n-2 1 1\n-1 1 1\n# t fan power", "{t} {fan} {power}", "line 4 puts the columns in another"),
        ("time/s\tfan\tpower/mW", "{t}\t{fan}\t{power}", "not in the input's unit"),
        ("Year,Month,Day,Hour,fan,power", "2023,2,29,{k},{fan},{power}", "line 2: .* no valid date"),
    ],
)
def test_what_does_not_pair_up_is_refused(tmp_path, head, row, message):
    with pytest.raises(PbmorError, match=f"log.txt: .*{message}"):
        resolved_inputs([written(tmp_path, head, row)], tmp_path, NAMES)


@pytest.mark.parametrize("title", ["Run 7, 2024", "# power against time", "Measured in the cold room on Monday"])
def test_a_title_over_bare_numbers_is_no_header(tmp_path, title):
    assert_is_the_log(resolved_inputs([written(tmp_path, title, "{t},{power},{fan}")], tmp_path))


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("Time Step,fan,power", "{k},{fan},{power}", "may only count the rows"),
        (
            "Run time,Wall time,fan,power",
            "{t},{t}1,{fan},{power}",
            "'Run time' is taken for the time, and not 'Wall time'",
        ),
    ],
)
def test_a_doubtful_time_is_never_silent(tmp_path, head, row, message):
    with pytest.warns(PbmorWarning, match=message):
        resolved_inputs([written(tmp_path, head, row)], tmp_path, NAMES)


def test_a_first_column_that_is_unlike_a_time_is_never_silent(tmp_path):
    with pytest.warns(PbmorWarning, match="'X' is taken for the time, and not 'TestTime'"):
        resolved_inputs([written(tmp_path, "X,TestTime,a", "{k},{t},{power}")], tmp_path)


def test_a_table_in_python_does_not_take_a_counter_for_its_time_either():
    integral = pbmor.BilinearSystem(A=0, B=1, C=1, input_names=["power"])
    table = {"Time Step": [0, 1, 2], "Physical Time (s)": [0, 0.5, 1], "power": [0, 1, 2]}
    for inputs in (table, pd.DataFrame(table)):
        assert integral.simulate(inputs, [1]) == pytest.approx(1)


@pytest.mark.parametrize("name", ["cell.mpt", "run 7", "t", "a=b.out", "2024-03-01"])
def test_a_file_that_exists_is_a_file(tmp_path, name):
    written(tmp_path, "t,fan: inlet,power", "{t},{fan},{power}", name=name)
    assert_is_the_log(resolved_inputs([f"fan={name}:fan: inlet", f"power={name}:power"], tmp_path, NAMES))
    assert signal_files([name], tmp_path) == [tmp_path / name]


def test_what_is_no_file(tmp_path):
    (tmp_path / "1").write_text("t,u\n0,5\n1,5\n")
    long = " + ".join(["sin(2.e1*t)"] * 40)
    assert resolved_inputs(["1", long, "t/2.e1"], tmp_path) == ["1", long, "t/2.e1"]
    with pytest.raises(PbmorError, match="cell.mpt: no such file"):
        resolved_inputs(["cell.mpt"], tmp_path)


def test_a_flaw_far_down_a_long_log_is_named_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(table_cells, "_CHUNK", 500)
    lines = ["t,u", *(f"{k},1" for k in range(1000))]
    lines[300], lines[400], lines[900] = "# a remark", "", "899,off"
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with pytest.raises(PbmorError, match="line 901, column 2: 'off'"):
        resolved_inputs(["log.csv"], tmp_path)


def test_a_written_table_comes_back_to_the_last_bit(tmp_path):
    values = np.random.default_rng(0).standard_normal((50, 3)) * 10.0 ** np.arange(-25, 25)[:, None]
    write_table(tmp_path / "y.csv", ["t", 'a, "b"', "c [\u00b0C]"], values)
    table = read_table(tmp_path / "y.csv")
    assert table.names == ["t", 'a, "b"', "c [\u00b0C]"]
    assert np.array_equal(table.values, values)


def test_a_file_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PBMOR_MEMORY_GB", "1e-7")
    with pytest.raises(PbmorError, match="the limit is 12"):
        resolved_inputs([written(tmp_path, "t,u", "{t},{fan}")], tmp_path)
