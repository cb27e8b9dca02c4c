"""The columns of a transition table, and the names that people give them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

STANDARD = ("state", "action", "next_state", "probability", "reward")

# Where a table has several names for one column, the earliest here is preferred.
_NAMES = {
    "state": (
        "state idstatefrom fromstate statefrom currentstate source from s sourcestate startstate "
        "oldstate prevstate previousstate currstate curstate states stateid statet st state0 s0 "
        "sfrom froms src origin current observation observations obs"
    ),
    "action": "action idaction a actions actionid actiont at act a0 decision choice",
    "next_state": (
        "nextstate idstateto tostate stateto statenext newstate successor destination target "
        "next to state' s' sprime snext sp ns nexts sto tos snew news stateprime nextstates "
        "nextstateid targetstate destinationstate successorstate endstate resultingstate "
        "state+1 s+1 statet+1 st+1 stp1 state2 s2 state1 s1 dest dst succ "
        "nextobservation nextobservations nextobs"
    ),
    "probability": (
        "probability probabilities transitionprobability prob p transitionprobabilities "
        "transitionprob transprob probs proba pr chance"
    ),
    "count": "count counts frequency freq",
    "reward": (
        "reward rewards r immediatereward expectedreward rewardt rewardt+1 rt rt+1 rew rwd payoff"
    ),
    "cost": "cost costs immediatecost expectedcost",
    "terminated": "terminated isterminated terminal isterminal done isdone dones terminals",
    "outcome": "idoutcome",
}
ROLES = tuple(_NAMES)
_MEANINGS = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_LONGEST_NAME = 200
_PRIMES = re.compile(r"[′’‘ʹʼ´`]|\^?\{?\\prime\}?|(?<=^s)_$|(?<=^state)_$")
# A note such as "(%)" changes what the numbers mean, so it makes the name unknown.
_NOTE = re.compile(r"(?<=.)[(\[]([^%]*)[)\]]\s*$")
_TELLING_NOTES = {"from", "to", "next", "new", "t+1"}
_PUNCTUATION = re.compile(r"[^\w'%+]|_")


def simplified(name: Any) -> str:
    """A header without its letter case, spaces, punctuation or note in brackets."""
    text = str(name).strip()
    if len(text) > _LONGEST_NAME:
        return ""
    text = unicodedata.normalize("NFKC", _PRIMES.sub("'", text.casefold())).casefold()
    note = _NOTE.search(text)
    if note is None:
        return _PUNCTUATION.sub("", text)
    stem, remark = (_PUNCTUATION.sub("", part) for part in (text[: note.start()], note[1]))
    if stem in ("s", "state") and (remark in _TELLING_NOTES or remark == "s'"):
        return stem + remark.replace("s'", "'")
    return "p" if stem == "t" and "s'" in remark else stem  # The textbook's T(s, a, s').


def candidates(header: Sequence[Any]) -> dict[str, list[int]]:
    """For each role that some name stands for, the positions of those names, best first."""
    names = [simplified(name) for name in header]
    ranked = []
    for position, name in enumerate(names):
        if name in _MEANINGS:
            role, rank = _MEANINGS[name]
            # s1 follows s0, but comes before s2.
            if name in ("s1", "state1") and f"{name[:-1]}2" in names:
                role = "state"
            ranked.append((rank, position, role))
    found: dict[str, list[int]] = {}
    for _, position, role in sorted(ranked):
        found.setdefault(role, []).append(position)
    return found


def roles_in(header: Sequence[Any]) -> set[str]:
    """The roles that these names stand for."""
    return set(candidates(header))


def missing_from(roles: set[str]) -> list[str]:
    """The columns that a table with these roles lacks."""
    stand_ins = {"probability": "count", "reward": "cost"}
    return [role for role in STANDARD if not roles & {role, stand_ins.get(role)}]


def is_craam(header: Sequence[Any]) -> bool:
    """Whether these are CRAAM's headers, under which a state without rows is terminal."""
    return "idstatefrom" in map(simplified, header)


def position_of(name: Any, header: Sequence[Any]) -> int | None:
    """Where the column that the user named stands, if just one has that name."""
    for spell in (str.strip, lambda text: text.strip().casefold(), simplified):
        wanted = spell(str(name))
        found = [at for at, written in enumerate(header) if spell(str(written)) == wanted]
        if wanted and len(found) == 1:
            return found[0]
    return None
