"""Print sensitivity's figures in docs/timings.md: `python -m asv_bench.sensitivity_report`.

Times are CPU seconds. With markovianbandit-pkg installed, it is timed on the dense arms too.
"""

import resource
import time
from importlib.util import find_spec

import numpy as np

import gpi_lab as gl
from asv_bench.benchmarks.sensitivity import arm, fast_servers


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def sparse_arm():
    """It goes first, so that the process's peak memory is its own."""
    gl.sensitivity.whittle_indices(arm("sparse", 1000))
    seconds, _ = timed(gl.sensitivity.whittle_indices, arm("sparse", 20_000))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts kilobytes.
    print(f"Whittle, 20,000 sparse states: {seconds:.1f} s, {peak:.0f} MB")


def dense_arms():
    for states in (100, 1000, 2000):  # The first loads compiled code.
        mdp = arm("dense", states)
        seconds, ours = timed(gl.sensitivity.whittle_indices, mdp)
        line = f"Whittle, {states:,} dense states: {seconds:.2f} s"
        if find_spec("markovianbandit"):
            with np.errstate():  # Its import changes numpy's settings.
                from markovianbandit import restless_bandit_from_P0P1_R0R1 as peer_arm

            moves, rewards = mdp.transitions.toarray(), mdp.rewards
            peer = peer_arm(moves[::2], moves[1::2], rewards[::2], rewards[1::2])
            seconds, theirs = timed(peer.whittle_indices, discount=mdp.discount)
            line += f"; markovianbandit {seconds:.2f} s, within {abs(ours - theirs).max():.0e}"
        print(line)


def queue():
    mdp = gl.gallery.tandem_queue()
    fast, best = fast_servers(mdp), gl.solve(mdp)
    plain, _ = timed(gl.solve, mdp)
    moved = mdp.replace(rewards=mdp.rewards - 0.001 * fast)
    warm, _ = timed(gl.solve, moved, initial_policy=best, initial_values=best)
    print(f"tandem_queue: a solve {plain:.2f} s, a warm solve {warm:.2f} s")
    used = gl.chain(mdp, best).occupancy(0, per_pair=True) @ fast
    for share in (0.95, 0.5):
        seconds, _ = timed(gl.sensitivity.constrained, mdp, fast, share * used, start=0)
        print(f"A budget of {share:.0%}: {seconds:.2f} s, {seconds / plain:.1f} solves")
    seconds, path = timed(gl.sensitivity.path, mdp, -fast, (0, 0.1))
    each = seconds / len(path.breakpoints)
    print(f"{path}: {seconds:.1f} s, each {each / warm:.3f} of a warm solve")
    seconds, _ = timed(gl.sensitivity.discount_range, mdp)
    print(f"The range of the discount: {seconds:.2f} s, {seconds / plain:.1f} solves")


if __name__ == "__main__":
    sparse_arm()
    dense_arms()
    queue()
