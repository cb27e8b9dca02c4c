"""GPI on a stream of states."""

from theory_checks.claims import toolkit as t
from theory_checks.claims.toolkit import DISCOUNTED, gamma
from theory_checks.numerical import streams


def with_every_state(mdp, policy, stream, order):
    """Repeating any round that includes every state ends at an optimal policy."""
    return mdp.is_optimal(t.run_gpi(mdp, policy, order=stream + order).policy)


def with_any_states(mdp, policy, stream):
    """Repeating any round at all ends at an optimal policy."""
    return mdp.is_optimal(t.run_gpi(mdp, policy, order=stream).policy)


error, at_visit, average, before = t.Reals("error at_visit average before")

CONVERGENCE = t.Claim(
    id="async-convergence",
    statement="Asynchronous GPI reaches an optimal policy in finitely many steps, if every state "
    "keeps being visited.",
    source="The section on asynchronous GPI, which shows it by experiment.",
    recorded=t.PROVED,
    uses=("sweep-beats-backup", "theorem-4-corrected"),
    argument="Cut the stream into rounds that each include every state. A round shrinks the "
    "error by γ, which is all that the bound on the number of sweeps needs.",
    evidence=(
        t.ScalarStep(
            "One state's error at the end of a round, and at its visit, if it had one.",
            given=[DISCOUNTED, error <= at_visit, average <= before],
            needs=at_visit <= gamma * average,
            shows=error <= gamma * before,
        ),
        t.Instances(with_every_state, with_any_states),
        t.OnSolvers(streams.async_gpi_converges),
    ),
)


def stays_above(mdp, policy, stream, values):
    for state in stream:
        policy = t.visit(mdp, policy, state)
        values = values + mdp.identity[state] * mdp.advantages(values, state).max()
    return mdp.evaluate(policy) >= values


def from_the_same_values(mdp, policy, stream):
    """GPI stays above value iteration that starts from the same values."""
    return stays_above(mdp, policy, stream, mdp.evaluate(policy))


def from_any_values(mdp, policy, stream, values):
    """GPI stays above value iteration that starts from any values."""
    return stays_above(mdp, policy, stream, values)


DOMINANCE = t.Claim(
    id="async-above-vi",
    statement="On the same stream and from the same values, asynchronous GPI is never below "
    "asynchronous value iteration.",
    source="Explains the paper's last experiment.",
    recorded=t.PROVED,
    uses=("visit-beats-backup", "proposition-1"),
    evidence=(
        t.certified(from_the_same_values, "async-above-vi"),
        t.Instances(from_the_same_values, from_any_values),
        t.OnSolvers(streams.async_gpi_stays_above_vi),
    ),
)
