"""Read and write models, solutions and policies."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from gpi_lab.model.mdp import MDP

__all__ = ["load", "load_policy", "save", "save_blocks", "save_solution"]

_Path = str | os.PathLike[str]


def load(
    path: _Path,
    *,
    discount: float | None = None,
    discount_rate: float | None = None,
    sense: str | None = None,
    terminal: Any = (),
    goal: Any = (),
    start: Any = None,
    rescale: bool = False,
    rewards: int | _Path | Sequence[_Path] | None = None,
    outcome: int | str | None = None,
    variables: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    constants: str | Mapping[str, Any] | None = None,
    steps: bool = False,
    columns: str | Mapping[str, Any] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    transitions: str | None = None,
    action_axis: int | None = None,
) -> MDP:
    """Read a model, whose format is recognised by its content.

    It may be a table (CSV, TSV, Parquet, JSON, a workbook), arrays (`.npz`, MATLAB, JSON), a native
    `.npz`, PRISM or Storm explicit files, DRN, UMB, Cassandra, CS747 or PETSc binary, and may be
    compressed with gzip, xz or bzip2. With stormpy installed, it may also be a PRISM or JANI
    program. A file whose name ends in `.py` is *run*, and gives the model that it defines.

    A large native file is mapped into memory, and not copied. While the model is in use, its file
    may be replaced, as `save` does, or deleted, but must not be written over in place.
    `copy.deepcopy` of the model gives one that no longer needs its file.

    Args:
        path: The file. Of a model in several files, the one with the transitions.
        discount: Needed unless the file holds one, which this overrides.
        discount_rate: For a model with rates or durations, as in `TimedMDP`. Giving it, even as 0,
            also makes a table's `duration` column count.
        sense: `"max"` or `"min"`. By default what the file says, or else `"max"`.
        terminal: The labels of further states where the episode ends, or a mapping from them to
            their values. `"3"` also finds state 3.
        goal: Like `terminal`, but also takes the file's named sets of states, and expressions
            over them such as `"finished & !agree"`.
        start: As in `MDP`. It overrides the file's, and may name one of the file's arrays.
        rescale: Divide each row by its sum, however far from 1 that is.
        rewards: Which reward structure, column, sheet or array to use, by name or by number from 1,
            or the reward file or files to read. Needed where there are several. `False` says that
            the question needs no rewards, so that none has to be chosen, or to be there.
        outcome: Which model to take from a table with an `idoutcome` column.
        variables: Label the states with named tuples of their variables, in place of numbers.
        encoding: The text's encoding, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: A table's decimal mark, `"."` or `","`, if its numbers leave that open.
        constants: The values of a program's open constants, as `{"K": 4}` or `"K=4,p=0.5"`.
        steps: Let each step cost 1, in place of the rewards. `sense` is then `"min"` by default.
            In real time, each unit of time costs 1.
        columns: A table's headers by role, where they are not recognised: `{"state": "Zustand"}`.
        layout: What a table's row is: a transition (`"long"`), a state and action with a column
            for each next state (`"wide"`), or one observed step (`"log"`).
        sheet: The name of a workbook's sheet of transitions, if several hold tables.
        transitions: The name of the array of probabilities, if the file leaves that open.
        action_axis: As in `MDP.from_tensor`, if there are as many actions as states.

    Returns:
        The model, with all the sets, reward structures and variables that the file names. It is
        a `TimedMDP` if the file has rates or durations.

    Raises:
        InvalidModelError: With the file, the line, the cause and a remedy.
        OSError: If a file cannot be opened.

    Example:
        >>> mdp = gl.MDP([[1], [1]], [1, 2], [0, 2], discount=0.5)
        >>> gl.save(mdp, "model.npz")
        >>> gl.load("model.npz", discount=0.9).discount
        0.9
    """
    from gpi_lab.formats.reading import read_model

    choices = {
        "rewards": rewards,
        "outcome": outcome,
        "variables": variables or None,
        "decimal": decimal,
        "constants": constants,
        "steps": steps or None,
        "columns": columns,
        "layout": layout,
        "sheet": sheet,
        "transitions": transitions,
        "action_axis": action_axis,
    }
    overrides = {
        "discount": discount,
        "discount_rate": discount_rate,
        "sense": sense,
        "start": start,
    }
    return read_model(
        path,
        encoding,
        _given(choices),
        {"terminal": terminal, "goal": goal, "rescale": rescale, **_given(overrides)},
    )


def save(mdp: MDP, path: _Path) -> None:
    """Write a model in the format that the file's extension names.

    `.npz` holds the whole model. `.csv`, `.parquet`, `.drn`, `.umb` and PETSc's `.bin` hold less,
    and a `ModelWarning` says what is left out. `.csv`, `.drn` and `.umb` may be followed by `.gz`.

    Example:
        >>> mdp = gl.MDP([[1], [1]], [1, 2], [0, 2], discount=0.5)
        >>> gl.save(mdp, "model.npz")
        >>> gl.load("model.npz").rewards
        array([1., 2.])
    """
    from gpi_lab.formats.writing import write_model

    write_model(mdp, path)


def save_blocks(
    blocks: Iterable[tuple[Any, ...]],
    path: _Path,
    *,
    discount: float,
    sense: str = "max",
    rescale: bool = False,
) -> None:
    """Write a native `.npz` from blocks of consecutive states, without holding the whole model.

    Each block is checked as it comes. The file appears whole or not at all, and writing it takes
    up to twice its size on disk.

    Args:
        blocks: Each is `(transitions, rewards, state_ptr)` as in `MDP`, for the next states, and
            may have `ending` as a fourth. `transitions` has a row for each of the block's pairs,
            and a column for each state of the whole model. `state_ptr` begins at 0 in each block.
        path: The file.
        discount: As in `MDP`.
        sense: As in `MDP`.
        rescale: As in `MDP`.

    Raises:
        InvalidModelError: With the state, the cause and a remedy.

    Example:
        >>> first = [[1, 0], [0, 1]], [0, 1], [0, 2]
        >>> second = [[1, 0]], [5], [0, 1]
        >>> gl.save_blocks([first, second], "model.npz", discount=0.5)
        >>> gl.load("model.npz").state_ptr
        array([0, 2, 3])
    """
    from gpi_lab.formats.native_blocks import write_blocks

    write_blocks(blocks, path, discount, sense, rescale)


def save_solution(solution: Any, path: _Path) -> None:
    """Write each state's action and value as `.csv`, `.parquet` or `.json`.

    A finite-horizon solution has a row for each step and state.

    Example:
        >>> mdp = gl.MDP([[1], [1]], [1, 2], [0, 2], discount=0.5)
        >>> gl.save_solution(gl.solve(mdp), "solution.csv")
        >>> gl.load_policy("solution.csv", mdp).tolist()
        [1]
    """
    from gpi_lab.formats.solutions import write_solution

    write_solution(solution, path)


def load_policy(path: _Path, mdp: MDP) -> NDArray[Any]:
    """Read a policy for `mdp`: a saved solution, a `state,action` table, or one action a line.

    It may also be a table of probabilities, with a row for each state and a column for each action.

    Returns:
        Positions per state or, for a policy that mixes actions, probabilities per pair.

    Example:
        >>> mdp = gl.MDP([[1], [1]], [1, 2], [0, 2], discount=0.5)
        >>> gl.save_solution(gl.solve(mdp), "solution.json")
        >>> gl.evaluate(mdp, gl.load_policy("solution.json", mdp)).round(6)
        array([4.])
    """
    from gpi_lab.formats.policies.reader import read_policy_file

    return read_policy_file(path, mdp)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
