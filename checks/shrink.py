"""Makes a failing query shorter, for as long as it fails in the same way."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from literals import LITERALS
from tree import NOTHING, Query, Sql


def substitute(tree: Sql, old: Sql, new: Sql) -> Sql:
    if tree is old:
        return new
    parts = tuple(substitute(part, old, new) for part in tree.parts)
    # A piece that stands in two places must stay one object, to be replaced in both at once.
    return tree if parts == tree.parts else replace(tree, parts=parts)


def simplifications(tree: Sql) -> Iterator[tuple[Sql, Sql]]:
    """Each piece that could go, with what could stand in its place. The outer ones come first."""
    for piece in tree.walk():
        if piece.optional:
            yield piece, NOTHING
        elif piece.type and any(part.type for part in piece.walk() if part is not piece):
            inner = [part for part in piece.walk() if part.type == piece.type and part is not piece]
            for part in [*inner[:3], LITERALS[piece.type][0]]:
                yield piece, part


def shrink(query: Query, still_fails: Callable[[Query], bool], attempts: int) -> Query:
    tried: set[tuple[str, str]] = set()
    while True:
        for old, new in simplifications(query.sql):
            change = (old.text(), new.text())
            shorter = replace(query, sql=substitute(query.sql, old, new))
            if change in tried or len(shorter.sql.text()) >= len(query.sql.text()):
                continue
            if len(tried) == attempts:
                return query
            tried.add(change)
            if still_fails(shorter):
                query = shorter
                break
        else:
            return query
