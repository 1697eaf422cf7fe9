"""Whether an engine's answer to a query is right, by its peers or by the query's own logic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from answers import Answer, describe, same_rows
from engines import Engine
from tree import Query, sql


class Outcome(Enum):
    SAME = "the same"
    PEERS_DIFFER = "the same as one peer where they differ"
    NO_PEER = "answered by no peer"
    DIFFERENT = "different"
    REFUSED = "refused"
    CRASHED = "crashed"


FINDINGS = (Outcome.DIFFERENT, Outcome.REFUSED, Outcome.CRASHED)


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    error: str | None = None
    answers: Sequence[str] = ()
    """What each engine said, where that is a finding."""


def finding(answer: Answer, answers: list[str]) -> Verdict:
    if answer.error is None:
        return Verdict(Outcome.DIFFERENT, None, answers)
    return Verdict(Outcome.CRASHED if answer.crashed else Outcome.REFUSED, answer.error, answers)


def judge(query: Query, engine: Engine, peers: Sequence[Engine]) -> Verdict:
    if query.family == "partition":
        return judge_partition(query, engine, peers)
    return judge_by_peers(query, engine, peers)


def judge_by_peers(query: Query, engine: Engine, peers: Sequence[Engine]) -> Verdict:
    """The peers are asked in turn, until one gives the same answer or two agree on another."""
    ours: Answer | None = None
    others: list[tuple[str, Answer]] = []
    for peer in peers:
        theirs = peer.ask(query)
        if theirs.error is None or query.may_fail:
            ours = ours or engine.ask(query)
            both_fail = None not in (ours.error, theirs.error) and not ours.crashed
            if both_fail or same_rows(ours, theirs, query.ordered):
                return Verdict(Outcome.PEERS_DIFFER if others else Outcome.SAME)
            others.append((peer.name, theirs))
            if len(others) == 2 and same_rows(others[0][1], theirs, query.ordered):
                break
    if ours is None:
        return Verdict(Outcome.NO_PEER)
    lines = [f"{engine.name}: {describe(ours, others[0][1])}"]
    if query.ordered and same_rows(ours, others[0][1], ordered=False):
        lines.insert(0, "Only the order differs.")
    lines.append(f"{others[0][0]}: {describe(others[0][1], ours)}")
    for name, theirs in others[1:]:
        agrees = same_rows(theirs, others[0][1], query.ordered)
        lines.append(f"{name}: {'the same' if agrees else describe(theirs, ours)}")
    return finding(ours, lines)


def judge_partition(query: Query, engine: Engine, peers: Sequence[Engine]) -> Verdict:
    """The rows where `p`, `NOT p` and `p IS NULL` hold must make up the table."""
    answers = []
    for where in ("", " WHERE $2", " WHERE NOT $2", " WHERE $2 IS NULL"):
        part = replace(query, sql=sql("SELECT $0 FROM $1" + where, *query.sql.parts))
        answers.append(engine.ask(part))
        if answers[-1].error is not None:
            # Only a peer can tell whether the query deserved the error.
            return judge_by_peers(part, engine, peers)
    whole, united = answers[0], Answer([row for part in answers[1:] for row in part.rows])
    if same_rows(whole, united, ordered=False):
        return Verdict(Outcome.SAME)
    lines = [
        f"without WHERE: {describe(whole, united)}",
        f"p, NOT p and p IS NULL together: {describe(united, whole)}",
    ]
    return finding(united, lines)
