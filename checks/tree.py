"""SQL as a tree of templates, which each engine reads in its own spelling."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum


class Dialect(IntEnum):
    TALLYQL = 0
    DUCKDB = 1
    POSTGRES = 2


@dataclass(frozen=True, eq=False)
class Sql:
    """A piece of SQL. `$0`, `$1`, … in a template stand for its parts."""

    templates: tuple[str, str, str]
    parts: tuple["Sql", ...] = ()
    type: str | None = None
    """The type of an expression. Shrinking may put another of that type in its place."""
    optional: bool = False
    """Whether the query still has one right answer without this piece."""

    def text(self, dialect: Dialect = Dialect.TALLYQL) -> str:
        parts = [part.text(dialect) for part in self.parts]
        return re.sub(r"\$(\d+)", lambda place: parts[int(place[1])], self.templates[dialect])

    def walk(self) -> Iterator["Sql"]:
        """This piece and all within it, the outer ones first."""
        yield self
        for part in self.parts:
            yield from part.walk()


def sql(
    template: str,
    *parts: Sql | str,
    type: str | None = None,
    peers: str | None = None,
    postgres: str | None = None,
) -> Sql:
    """`peers` is the spelling for DuckDB and, unless `postgres` is given, for PostgreSQL."""
    peers = template if peers is None else peers
    templates = (template, peers, peers if postgres is None else postgres)
    return Sql(templates, tuple(sql(p) if isinstance(p, str) else p for p in parts), type)


def optional(template: str, *parts: Sql | str) -> Sql:
    piece = sql(template, *parts)
    return Sql(piece.templates, piece.parts, optional=True)


def joined(separator: str, parts: Sequence[Sql | str]) -> Sql:
    return sql(separator.join(f"${n}" for n in range(len(parts))), *parts)


NOTHING = sql("")


@dataclass(frozen=True)
class Query:
    family: str
    sql: Sql
    ordered: bool = False
    """Whether the order of the rows is part of the answer."""
    may_fail: bool = False
    """Whether an error of the peers is the answer, and not a limit of theirs."""
    zone: str = "UTC"
