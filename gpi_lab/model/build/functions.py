"""Build a model by exploring a user's functions from some start states."""

from collections.abc import Callable, Iterable
from typing import Any

from numba.extending import is_jitted

from gpi_lab.model.build.compiled_loop import Unsuited
from gpi_lab.model.build.compiled_search import CompiledSearch
from gpi_lab.model.build.drafts import Model
from gpi_lab.model.build.search import Search
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.inputs import checked_discount, checked_sense
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn

# From so many states on, it matters that compiled functions are being called from Python.
_SLOW_SEARCH = 50_000


def from_function(
    make: Callable[..., Model],
    actions: Callable[[Any], Iterable[Any]],
    outcomes: Callable[[Any, Any], Iterable[tuple[Any, ...]]],
    start_states: Iterable[Any],
    weight: str = "probability",
    /,
    *,
    max_states: int,
    progress: bool,
    terminal: Any = (),
    **options: Any,
) -> Model:
    """See `MDP.from_function`. Errors call the first number of an outcome its `weight`."""
    from tqdm import tqdm

    # A slip in the options should not wait for the end of a long search.
    checked_discount(options.get("discount"))
    checked_sense(options.get("sense", "max"))
    if options.get("ending") is not None:
        raise TypeError("Mark the outcomes that end an episode as terminated, not by `ending`.")
    if _is_one_state(start_states):
        raise InvalidModelError(
            f"start_states must be a list of states. For one, write [{quoted(start_states)}]."
        )
    search: Any = Search(max_states, weight)
    for state in start_states:
        search.visit(state)
    if not search.states:
        raise InvalidModelError("The model is empty: start_states needs at least one state.")
    terminal = _terminal_states(terminal)
    steps, hindrance = search.explore(actions, outcomes, terminal), ""
    if is_jitted(actions) and is_jitted(outcomes):
        try:
            search = CompiledSearch(actions, outcomes, terminal, search.states, max_states, weight)
            steps = search.explore()
        except Unsuited as error:
            hindrance = str(error)
    elif is_jitted(outcomes):
        hindrance = "actions is not compiled"

    with tqdm(unit=" states", disable=not progress, leave=False) as bar:
        for done, found in steps:
            bar.total = found
            bar.update(done - bar.n)
            if hindrance and found > _SLOW_SEARCH:
                warn(f"The search runs in Python, and so slowly: {hindrance}.", ModelWarning)
                hindrance = ""
    return search.draft().build(make, **options)


def _is_one_state(given: Any) -> bool:
    return isinstance(given, str) or hasattr(given, "_fields") or not isinstance(given, Iterable)


def _terminal_states(terminal: Any) -> Any:
    """A test or a set. A declared state need not be reached: the user cannot know which are."""
    if callable(terminal):
        return terminal
    if terminal is None:
        return set()
    if _is_one_state(terminal):
        return {terminal}
    # A plain tuple may be one state, or several.
    return {*terminal, *([terminal] if isinstance(terminal, tuple) and terminal else [])}
