import numpy as np
import pytest

from pbmor import PbmorError
from pbmor.io.samples import read_points, resolved_inputs
from pbmor.system.parameters import ParameterSpace

CLEAN = "t,u\n0,1.5\n0.25,-2\n1,0.003\n"


def signals(folder, content, entry="u.csv"):
    (folder / "u.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.array(resolved_inputs([entry], folder)).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Run 7, 2024\n\n" + CLEAN + ",\n\n",
        "Zeit [s];Stärke [°C]\r\n0;1,5\r\n0,25;-2\r\n1;3,0E-03".encode("cp1252"),
        '"t","u",\n"0","1,5",\n"0,25","\u22122",\n"1","0,003",\n',
        "# t u\n0  1.5\n0.25  -2\n# a remark\n1  3d-3\n",
        CLEAN.removeprefix("t,u\n"),
        "t,u\n[s],[V]\n" + CLEAN.removeprefix("t,u\n"),
        ",t,u\n0,0,1.5\n1,0.25,-2\n2,1,0.003\n",
        "t,u,note,spare\n0,1.5,start,\n0.25,-2,,\n1,0.003,all done,\n",
        "Zeit,T\n" + CLEAN.removeprefix("t,u\n"),
        "2024-05-01 second run\ntime,1\n" + CLEAN.removeprefix("t,u\n"),
        "t,1st heater,note\n0,1.5,2nd run\n0.25,-2,\n1,0.003,\n",
        "u,Time (s)\n1.5,0\n-2,0.25\n0.003,1\n",
    ],
)
def test_every_spelling_gives_the_same_signal(tmp_path, content):
    assert signals(tmp_path, content) == [[[0, 0.25, 1], [1.5, -2, 0.003]]]


def test_columns_by_name(tmp_path):
    assert signals(tmp_path, "t,a,b\n0,1,2\n1,3,4\n", "u.csv:b") == [[[0, 1], [2, 4]]]
    assert len(signals(tmp_path, "t,a,b\n0,1,2\n1,3,4\n")) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,u\n0,1\n1,\n2,3\n", "line 3, column 2: a value is missing"),
        ("t,u\n#DIV/0!,1\n1,2\n", "line 2, column 1: '#DIV/0!'"),
        ("t,u\n0,1\n#N/A,2\n2,2\n", "line 3: the time is missing"),
        ("t;u\n0;950\n1;1.250\n", "line 3: the point in '1.250' is ambiguous"),
        ("t,u\n0,n/a\n1,2\n", r"line 2, column 2: a value is missing or not finite \('n/a'\)"),
        ("t,u\n0,1\n1,nan\n", "line 3, column 2: a value is missing or not finite"),
        ('t,u\n0,"1,250"\n1,"2,500"\n', "line 2: the comma in '1,250' is ambiguous"),
        ("t,u\n0,1\n2,1\n1,1\n", "line 4: the times must ascend"),
        ("t\n0\n1\n", "at least one of values"),
        ("t,u\n", "no rows of numbers"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(PbmorError, match=f"u.csv: .*{message}"):
        signals(tmp_path, content)


def test_points_are_matched_by_name(tmp_path):
    space = ParameterSpace({"a": (0, 9), "b": (0, 9), "c": (0, 9)})
    (tmp_path / "p.csv").write_text("c,a\n1,2\n3,4\n")
    assert read_points(tmp_path / "p.csv", space, {"b": 7}).tolist() == [[2, 7, 1], [4, 7, 3]]
    with pytest.raises(PbmorError, match="p.csv: no column 'b'"):
        read_points(tmp_path / "p.csv", space, {})
