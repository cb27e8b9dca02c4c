"""Every format of models: how it is recognised, and where its reader and its writer are."""

from importlib import import_module
from typing import Any, NamedTuple

from gpi_lab.model.checkers import tar


class Format(NamedTuple):
    """One format. Functions are named as `module:function` within `formats`, and load when used.

    Attributes:
        title: What messages call a file of it.
        reader: Takes a `Source` and the choices, and returns a `Draft`.
        choices: The options of `load` that the reader takes.
        magic: The bytes with which a binary file can begin.
        magic_at: Where those bytes stand, if not at the very beginning.
        opening: A pattern for how a text file's first line that is not a comment begins.
        writer: Takes a model and a path, and returns what the format could not hold.
        suffixes: The extensions that ask for the writer.
    """

    title: str
    reader: str
    choices: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    magic_at: int = 0
    opening: bytes | None = None
    writer: str = ""
    suffixes: tuple[str, ...] = ()


NATIVE = Format(
    "a native model",
    "native:read",
    ("rewards",),
    magic=(b"PK\x03\x04", b"PK\x05\x06"),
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
    "tables.reader:read",
    ("outcome", "decimal"),
    writer="tables.writer:write_csv_model",
    suffixes=(".csv", ".tsv"),
)
STORM = Format(
    "a Storm model",
    "explicit.storm:read",
    ("rewards",),
    opening=rb"(?i:dtmc|mdp|pomdp|ctmc|ctmdp|ma|smg)[ \t]*(\n|$)",
)
# A program is known by a word inside it, which `reading` looks for.
PROGRAM = Format("a program", "programs.reader:read", ("rewards", "variables", "constants"))
# Of several that match, the first counts.
FORMATS = (
    NATIVE,
    TABLE,
    Format(
        "a Parquet table",
        "tables.parquet:read",
        ("outcome",),
        magic=(b"PAR1",),
        writer="tables.writer:write_parquet_model",
        suffixes=(".parquet",),
    ),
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
        ("rewards", "variables"),
        opening=rb"\d+(:\d+)?([ \t]+\d+){1,3}[ \t]*(\n|#|$)",
    ),
    PROGRAM,
)


def loaded(function: str) -> Any:
    """The reader or writer with this name."""
    module, _, name = function.partition(":")
    return getattr(import_module(f"gpi_lab.formats.{module}"), name)
