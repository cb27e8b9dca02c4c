"""Every format of models: how it is recognised, and where its reader and its writer are."""

from importlib import import_module
from typing import Any, NamedTuple

from gpi_lab.model.checkers import tar


class Format(NamedTuple):
    """One format. Functions are named as `module:function` within `formats`, and load when used.

    Attributes:
        title: What messages call a file of it.
        reader: Takes a `Source` and the choices, and returns a `Draft`.
        choices: The options of `load` that the reader takes. `timed` says that a rate of
            discount was given, where a file leaves open whether it is in real time.
        magic: The bytes with which a binary file can begin.
        magic_at: Where those bytes stand, if not at the very beginning.
        members: For a ZIP archive, the files of which it has one.
        opening: A pattern for how a text file's first line that is not a comment begins.
        writer: Takes a model and a path, and returns what the format could not hold.
        suffixes: The extensions that ask for the writer.
    """

    title: str
    reader: str
    choices: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    magic_at: int = 0
    members: tuple[str, ...] = ()
    opening: bytes | None = None
    writer: str = ""
    suffixes: tuple[str, ...] = ()


ZIP = b"PK\x03\x04", b"PK\x05\x06"
_MATLAB = b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"
_OF_TABLES = ("rewards", "columns", "layout", "outcome", "timed")
_OF_ARRAYS = ("rewards", "transitions", "action_axis")

NATIVE = Format(
    "a native model",
    "native:read",
    ("rewards",),
    magic=ZIP,
    members=("gpi_lab_format.npy",),
    writer="native:write",
    suffixes=(".npz",),
)
PETSC = Format(
    "a PETSc matrix",
    "petsc.reader:read",
    ("rewards",),
    magic=(b"\x00\x12\x7b", b"\x00\x00\x00\x00\x00\x12\x7b"),
    writer="petsc.writer:write",
    suffixes=(".bin",),
)
# A table has no fixed opening, so `reading` looks for its header.
TABLE = Format(
    "a table",
    "tables.reader:read_text",
    (*_OF_TABLES, "decimal"),
    writer="tables.writer:write_csv_model",
    suffixes=(".csv", ".tsv"),
)
PARQUET = Format(
    "a Parquet table",
    "tables.reader:read_parquet",
    _OF_TABLES,
    magic=(b"PAR1",),
    writer="tables.writer:write_parquet_model",
    suffixes=(".parquet",),
)
# Excel's older workbooks have a container of their own, and all others are archives.
WORKBOOK = Format(
    "a workbook",
    "tables.reader:read_workbook",
    (*_OF_TABLES, "sheet", "decimal"),
    magic=(b"\xd0\xcf\x11\xe0",),
)
JSON = Format(
    "a JSON file",
    "tables.reader:read_json",
    (*_OF_TABLES, *_OF_ARRAYS),
    opening=rb'\{\s*["}]|\[\s*[\[{\]]',
)
STORM = Format(
    "a Storm model",
    "explicit.storm:read",
    ("rewards",),
    opening=rb"(?i:dtmc|mdp|pomdp|ctmc|ctmdp|ma|smg)[ \t]*(\n|$)",
)
# A program is known by a word inside it, which `reading` looks for.
PROGRAM = Format("a program", "programs.reader:read", ("rewards", "variables", "constants"))
# Reading this one runs it, so `reading` goes by its name, and never by its content alone.
PYTHON = Format("a Python file", "python:read")
# Of several that match, the first counts.
FORMATS = (
    NATIVE,
    TABLE,
    PARQUET,
    WORKBOOK,
    WORKBOOK._replace(magic=ZIP, members=("xl/workbook.xml", "xl/workbook.bin", "content.xml")),
    Format("an archive of arrays", "arrays.files:read_npz", _OF_ARRAYS, magic=ZIP),
    Format("a MATLAB file", "arrays.files:read_matlab", _OF_ARRAYS, magic=_MATLAB),
    JSON,
    Format(
        "a DRN file",
        "drn.reader:read",
        ("rewards",),
        opening=rb"@(type|value_type|parameters|placeholders|reward_models|nr_states|nr_choices"
        rb"|model)\b",
        writer="drn.writer:write",
        suffixes=(".drn",),
    ),
    Format(
        "a UMB file",
        "umb:read",
        ("rewards", "variables"),
        magic=tar.MAGIC,
        magic_at=tar.MAGIC_AT,
        writer="umb:write",
        suffixes=(".umb",),
    ),
    PETSC,
    Format(
        "a Cassandra file",
        "cassandra.reader:read",
        opening=rb"(discount|values|states|actions|observations|start|T|O|R)\s*:"
        rb"|start\s+(in|ex)clude\s*:",
    ),
    Format(
        "a CS747 file",
        "cs747:read",
        opening=rb"(numStates|numActions|mdptype|transition|discount|start|end)[ \t]+[-\w.]"
        rb"|\d+\s*\n\s*\d+\s*\n",
    ),
    STORM,
    Format(
        "a PRISM model",
        "explicit.prism:read",
        ("rewards", "variables", "timed"),
        opening=rb"\d+(:\d+)?([ \t]+\d+){1,3}[ \t]*(\n|#|$)",
    ),
    PROGRAM,
    PYTHON,
)


def loaded(function: str) -> Any:
    """The reader or writer with this name."""
    module, _, name = function.partition(":")
    return getattr(import_module(f"gpi_lab.formats.{module}"), name)
