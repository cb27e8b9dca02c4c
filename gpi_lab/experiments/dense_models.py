"""The gallery's dense random model, built in half the memory.

`MDP` copies what it is given. The paper's largest model takes 4.8 GB, and two copies of it would
not fit many machines.
"""

import numpy as np
import scipy.sparse as sp

from gpi_lab.gallery.assembly import even_pointers, normalised
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, as_indices, frozen
from gpi_lab.model.view import view, with_rows
from gpi_lab.runtime.memory import available_bytes, format_bytes

_BYTES_PER_ENTRY = 13  # A probability and an index, with room for Q and the methods' own arrays.


def dense_random(states: int, actions: int, *, discount: float, seed: int) -> MDP:
    """The same model as `gallery.dense_random`, whose rows are valid by construction."""
    pairs = states * actions
    if (needed := pairs * states * _BYTES_PER_ENTRY) > (available := available_bytes()):
        raise MemoryError(
            f"It takes {format_bytes(needed)}, but {format_bytes(available)} is available. "
            "Free some memory, and run the same command again."
        )
    rng = np.random.default_rng(seed)
    chances = normalised(rng.random((pairs, states)))
    stand_ins = np.ones(pairs), np.zeros(pairs, np.int32), np.arange(pairs + 1)
    mdp = MDP(
        sp.csr_array(stand_ins, shape=(pairs, states)),
        rng.random(pairs),
        even_pointers(states, actions),
        discount=discount,
    )
    sums = chances.sum(axis=1)
    rows = view(mdp).rows._replace(
        indptr=as_indices(even_pointers(pairs, states)),
        indices=as_indices(np.tile(np.arange(states, dtype=np.int32), pairs)),
        probs=frozen(chances.ravel()),
        least_sum=float(sums.min()) * (1 - states * EPSILON),
        greatest_sum=float(sums.max()) * (1 + states * EPSILON),
        widest=states,
    )
    return with_rows(mdp, rows)
