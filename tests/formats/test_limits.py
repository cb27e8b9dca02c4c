"""Small files that stand for huge contents are refused before the memory is taken."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
from format_samples import as_mat, as_npz, as_xlsx

import gpi_lab as gl

HEADER = b"state,action,next_state,probability,reward\n"
CAPPED = """
import resource, sys, psutil, gpi_lab as gl, gpi_lab.formats.tables.reader
room = psutil.Process().memory_info().vms + 600_000_000
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for path in sys.argv[1:]:
    try:
        gl.load(path, discount=0.5)
    except gl.InvalidModelError as error:
        print(error)
"""


def claiming(archive, size):
    """The archive, with another size for the first member in its directory."""
    at = archive.index(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


def with_far_cell():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "state"
    book.save(saved)
    return saved.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a limit on the address space.")
def test_what_unpacks_past_the_limit_is_refused_under_a_memory_cap(write):
    variable = zlib.compress(struct.pack("<II", 14, 4_000_000_000))
    files = {
        gzip.compress(HEADER) + gzip.compress(b"\n" * 20_000_000) * 21: "of blank lines",
        gzip.compress(HEADER + (b" \n" * 10**6 + b"0,0,0,1,1\n") * 9): "of blank lines",
        gzip.compress(HEADER) + gzip.compress(b"0,0,0,1,1\n" * 10**6) * 90: "Unpacking this file",
        gzip.compress(b"1 1 1\n" + b"0\n" * 20_000_000): "lines would need",
        claiming(as_xlsx(Model=[[1]]), 1_100_000_000): "unpacks to 1.1 GB, and the limit is 1 GB",
        with_far_cell(): "delete any cells far from the table",
        claiming(as_npz(P=np.ones(1)), 4_000_000_000): "Unpacking this file would need",
        as_mat()[:128] + struct.pack("<II", 15, len(variable)) + variable: "Unpacking this file",
    }
    paths = [write(str(number), content) for number, content in enumerate(files)]
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert not done.stderr
    for line, message in zip(done.stdout.splitlines(), files.values(), strict=True):
        assert message in line


@pytest.mark.parametrize("junk", ["(", "[", "x(", '"', "a,", "s(a,"])
def test_a_header_of_junk_is_refused(load, junk):
    with pytest.raises(gl.InvalidModelError, match="line 1: |not valid JSON"):
        load(junk * 40_000 + ",x\n1,2\n")


def test_an_archive_of_other_files_is_refused(load):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("m.csv", HEADER)
    with pytest.raises(gl.InvalidModelError, match="Unpack it"):
        load(saved.getvalue())
