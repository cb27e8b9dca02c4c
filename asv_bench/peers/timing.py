"""Time one solver on one model, in a child process that can be capped and stopped."""

import multiprocessing
import resource
import time
import timeit
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

import gpi_lab as gl
from asv_bench.peers.contenders import OURS, Contender

TOLERANCE = 1e-6
MEMORY_CAP = 8 * 2**30
_CONVERSION_SECONDS = 300
# A solve is repeated, and its best time kept, while runs and conversions stay within this.
_REPEAT_SECONDS = 5.0
_MOST_RUNS = 7


class Timing(NamedTuple):
    """The best seconds and that answer's bound. Without an answer, `note` says why."""

    seconds: float | None = None
    error_bound: float | None = None
    note: str = ""


_AGAIN = Timing(note="trying a smaller tolerance")


def backup_bound(mdp: gl.MDP, values: np.ndarray) -> float:
    """max |TV - V| / (1 - discount), from scipy alone: one judge for all solvers."""
    scores = mdp.transitions @ values * mdp.discount + mdp.rewards
    change = np.maximum.reduceat(scores, mdp.state_ptr[:-1]) - values
    return float(np.max(np.abs(change)) / (1 - mdp.discount))


def product_seconds(mdp: gl.MDP) -> float:
    """The time of one `transitions @ values` in scipy."""
    values = np.linspace(1, 2, mdp.n_states)
    return min(timeit.repeat(lambda: mdp.transitions @ values, number=1, repeat=15))


def measure(
    contender: Contender,
    mdp: Any,
    limit: float,
    *,
    warm_up: Any = None,
    judge: Callable[[Any, Any], float] = backup_bound,
) -> Timing:
    """Solve `warm_up` untimed, then time `mdp`. Give up on a run after `limit` seconds.

    `judge` gives the error of an answer.
    """
    # Forking shares the model, and whatever the parent has imported and compiled.
    context = multiprocessing.get_context("fork")
    inbox, outbox = context.Pipe(duplex=False)
    child = context.Process(
        target=_runs, args=(contender, mdp, warm_up, judge, outbox), daemon=True
    )
    child.start()
    outbox.close()
    try:
        return _best_run(inbox, limit)
    finally:
        child.kill()
        child.join()
        inbox.close()


def race(
    case: Any,
    mdp: gl.MDP,
    ours: Contender,
    peers: Mapping[str, Contender],
    judge: Callable[[Any, Any], float],
    result: dict[str, Any],
    limit: float,
    finish: bool,
) -> Iterator[tuple[str, Timing]]:
    """Time each solver on a case, whose model is `mdp`. Yield the timings, and enter them."""
    timings: dict[str, Any] = {}
    result.update(nonzeros=mdp.transitions.nnz, product=product_seconds(mdp))
    result.update(limit=limit, timings=timings)
    timing, best = measure(ours, case, limit, warm_up=case, judge=judge), limit
    timings[OURS] = timing._asdict()
    yield OURS, timing
    for name, peer in peers.items():
        timing = measure(peer, case, limit if finish else patience(best, limit), judge=judge)
        best, timings[name] = min(best, timing.seconds or limit), timing._asdict()
        yield name, timing


def patience(best: float, limit: float) -> float:
    """How long to wait for a peer. The margin keeps noise from stopping the real winner."""
    return min(limit, 1.15 * best + 0.3)


def _best_run(inbox: Connection, limit: float) -> Timing:
    answers: list[Timing] = []
    failure = Timing(note="failed to convert the model in time")
    try:
        while inbox.poll(_CONVERSION_SECONDS):
            message = inbox.recv()
            if message is None:  # The clock starts.
                message = inbox.recv() if inbox.poll(limit) else Timing(note=f"over {limit:.3g} s")
            if message == _AGAIN:
                continue
            if message.seconds is None:
                failure = message
                break
            answers.append(message)
    except EOFError:
        failure = Timing(note="crashed")
    return min(answers, default=failure)


def _runs(contender: Contender, mdp: Any, warm_up: Any, judge: Any, outbox: Connection) -> None:
    """Before each run send None, and after it a `Timing`."""
    _, hard = resource.getrlimit(resource.RLIMIT_AS)
    cap = MEMORY_CAP if hard == resource.RLIM_INFINITY else min(MEMORY_CAP, hard)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    try:
        if warm_up is not None:
            contender(warm_up, TOLERANCE)()
        asked, begun = TOLERANCE, time.perf_counter()
        for run in range(1, _MOST_RUNS + 1):
            # Converted anew each time, since a solver may start from its last answer.
            call = contender(mdp, asked)
            outbox.send(None)
            started = time.perf_counter()
            values = call()
            seconds, bound = time.perf_counter() - started, judge(mdp, values)
            del call
            if bound <= TOLERANCE:
                outbox.send(Timing(seconds, bound))
                if (time.perf_counter() - begun) * (run + 1) / run > _REPEAT_SECONDS:
                    return
            elif np.isfinite(bound) and asked == TOLERANCE:
                # Its tolerance means something weaker, so it gets a chance with a smaller one.
                outbox.send(_AGAIN)
                asked *= TOLERANCE / bound / 2
            else:
                outbox.send(Timing(note=f"error bound {bound:.1e}"))
                return
    except Exception as error:
        outbox.send(Timing(note=f"{type(error).__name__}: {error}".splitlines()[0][:100]))
