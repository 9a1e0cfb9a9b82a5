"""What is written reads back the same, and a failure leaves the old file alone."""

import csv
import io
import os
import stat

import numpy as np
import pytest

from boundwise.codegen.files import replacing
from boundwise.logs.reader import read_log
from boundwise.logs.writer import TableWriter
from boundwise.modeling.errors import BoundwiseError

FORMULAS = ["=1+1", "+x", "-x", "@x", " =x", "\t=x", "'=1+1"]
AWKWARD = ['say "hi"', "a,b", "a;b", "two\nlines", "cr\rlf", " x", "x", "'x", "# x", "q(t)", "ω"]


def written(header, *chunks):
    file = io.StringIO(newline="")
    writer = TableWriter(file, header)
    for columns in chunks:
        writer.write(columns)
    return file.getvalue()


def read_back(text, names):
    (chunk,) = read_log(io.BytesIO(text.encode()), outputs=names, inputs=[], dt=None)
    return chunk.y


def test_doubles_read_back_bit_for_bit():
    values = np.random.default_rng(0).integers(0, 2**64, 5000, np.uint64).view(np.float64)
    values = np.append(values[np.isfinite(values)], [5e-324, -0.0, 0.1 + 0.2, np.finfo(float).max])
    assert read_back(written(["y"], [values]), ["y"]).tobytes() == values.tobytes()


def test_each_kind_of_column():
    text = written(list("abcd"), [[0], [-np.inf], [True], ["=x"]], [[1], [np.nan], [False], ["y"]])
    assert text == "a,b,c,d\n0,-inf,1,'=x\n1,nan,0,y\n"
    with pytest.raises(ValueError, match="one length"):
        written(["a", "b"], [[1], [1, 2]])


def test_names_stay_text_and_read_back():
    names = FORMULAS + AWKWARD
    text = written(names, [[float(k)] for k in range(len(names))])
    assert next(csv.reader(io.StringIO(text, newline=""))) == ["'" + n for n in FORMULAS] + AWKWARD
    assert read_back(text, names).tolist() == [list(range(len(names)))]
    for name in names:
        assert read_back(written([name], [[2.5]]), [name]) == 2.5


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "bounds.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_links_and_permissions_are_kept(tmp_path):
    target, link, fresh, usual = (tmp_path / name for name in "abcd")
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    usual.touch()
    for path in (link, fresh):
        with replacing(path, "wb") as file:
            file.write(b"new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert fresh.stat().st_mode == usual.stat().st_mode


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with replacing(tmp_path / "pipe") as file:
        file.write("ω\n")
    assert os.read(reader, 10) == "ω\n".encode()
    os.close(reader)


def test_standard_output_is_added_to(capfd):
    os.write(1, b"before ")
    with replacing("/dev/stdout") as file:
        file.write("after")
    assert capfd.readouterr().out == "before after"


@pytest.mark.parametrize("name", ["absent/bounds.csv", ".", "folder/"])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name):
    with pytest.raises(BoundwiseError, match="cannot write"), replacing(f"{tmp_path}/{name}"):
        pass
    assert list(tmp_path.iterdir()) == []
