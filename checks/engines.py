"""tallyql, DuckDB and PostgreSQL, each holding the tables and answering one query at a time."""

import json
import re
import shlex
import signal
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Any, Protocol

import duckdb

from answers import Answer, interval, normalized
from tables import Table
from tree import Dialect, Query

# No query over a dozen rows takes this long, even in a debug build on a busy machine.
TIMEOUT_SECONDS = 60
RESET_ZONE = "RESET datafusion.execution.time_zone;"
END_OF_ANSWER = '{"end_of_answer":1}'


class Engine(Protocol):
    name: str

    def ask(self, query: Query) -> Answer: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Mode:
    """How tallyql runs. No answer may depend on it."""

    threads: int
    batch_size: int
    in_memory: bool


class Tallyql:
    """One process reads queries from a pipe. It stops at an error, and another takes over."""

    name = "tallyql"

    def __init__(self, binary: str, tables: list[Table], mode: Mode) -> None:
        self.command = [binary, "--threads", str(mode.threads)]
        self.tables = tables
        self.mode = mode
        self.process: subprocess.Popen[str] | None = None
        self.messages = tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace")
        self.loaded: set[str] = set()

    def script(self, query: Query, loaded: set[str]) -> list[str]:
        """The statements that run the query. It adds the tables that they load to `loaded`."""
        text = query.sql.text()
        statements = (
            [] if loaded else [f"SET datafusion.execution.batch_size = {self.mode.batch_size};"]
        )
        for table in self.tables:
            if table.name not in loaded and table.name in text:
                loaded.add(table.name)
                in_memory = self.mode.in_memory or table.has_intervals()
                as_file = f'.open "{table.path}" {table.name}'
                statements.append(table.load_statement() + ";" if in_memory else as_file)
        if query.zone == "UTC":
            return [*statements, text + ";"]
        return [*statements, f"SET TIME ZONE '{query.zone}';", text + ";", RESET_ZONE]

    def reproduction(self, query: Query) -> str:
        """A shell command that runs the query as `ask` does."""
        steps = [step for step in self.script(query, set()) if step != RESET_ZONE]
        quoted = ['"' + re.sub(r'(["$`\\])', r"\\\1", step) + '"' for step in steps]
        return " -c ".join([shlex.join(self.command), *quoted])

    def ask(self, query: Query) -> Answer:
        if self.process is None:
            self.loaded.clear()
            self.process = subprocess.Popen(
                [*self.command, "--format", "jsonl", "--memory-limit", "1G"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self.messages,
                encoding="utf-8",
            )
        process = self.process
        assert process.stdin and process.stdout
        self.messages.seek(0)
        self.messages.truncate()
        timer = threading.Timer(TIMEOUT_SECONDS, process.kill)
        timer.start()
        try:
            script = [*self.script(query, self.loaded), "SELECT 1 AS end_of_answer;\n"]
            process.stdin.write("\n".join(script))
            process.stdin.flush()
            rows: list[str] = []
            for line in process.stdout:
                if line.strip() == END_OF_ANSWER:
                    return Answer(
                        [normalized(json.loads(row, parse_float=Decimal)) for row in rows]
                    )
                rows.append(line)
            return self.failure(process.wait())
        except BrokenPipeError:
            return self.failure(process.wait())
        finally:
            timer.cancel()

    def failure(self, status: int) -> Answer:
        self.stop()
        self.messages.seek(0)
        messages = self.messages.read()
        found = re.search(r"^Error: (?:standard input:\d+: )?(.*)", messages, re.MULTILINE)
        if status == 1 and found:
            return Answer(error=found[1], crashed="internal error" in found[1].lower())
        if status == -signal.SIGKILL:
            return Answer(error=f"killed, or no answer in {TIMEOUT_SECONDS} seconds", crashed=True)
        return Answer(error=f"exit status {status}: {messages.strip()[:200]}", crashed=True)

    def stop(self) -> None:
        if self.process is not None:
            self.process.communicate()
            self.process = None

    def close(self) -> None:
        self.stop()
        self.messages.close()


class DuckDB:
    def __init__(self, tables: list[Table], optimized: bool = True) -> None:
        self.name = "DuckDB" if optimized else "DuckDB without its optimizer"
        self.tables = tables
        self.optimized = optimized
        self.connection: Any = None

    def connect(self) -> None:
        self.connection = duckdb.connect(
            config={"threads": 1, "autoinstall_known_extensions": False}
        )
        self.connection.execute("SET integer_division = true")
        self.connection.execute("SET default_null_order = 'NULLS_LAST_ON_ASC_FIRST_ON_DESC'")
        for table in self.tables:
            self.connection.execute(table.load_statement())
            if any(column.name == "nanos" for column in table.columns):
                # DuckDB would fail to compare nanoseconds with a date outside their range.
                self.connection.execute(f"ALTER TABLE {table.name} ALTER nanos TYPE TIMESTAMP")
        if not self.optimized:
            self.connection.execute("PRAGMA disable_optimizer")

    def ask(self, query: Query) -> Answer:
        if self.connection is None:
            self.connect()
        try:
            self.connection.execute(f"SET TimeZone = '{query.zone}'")
            rows = self.connection.execute(query.sql.text(Dialect.DUCKDB)).fetchall()
        except duckdb.Error as error:
            if isinstance(error, duckdb.InternalException | duckdb.FatalException):
                self.close()  # The database answers nothing after one of these.
            return Answer(error=str(error).partition("\n")[0])
        return Answer([normalized(row) for row in rows])

    def close(self) -> None:
        if self.connection is not None:
            self.connection.close()
            self.connection = None


class Postgres:
    """Its tables are temporary, so a run leaves nothing in the database."""

    name = "PostgreSQL"

    def __init__(self, dsn: str, tables: list[Table]) -> None:
        import psycopg2  # Only here, so that a run without PostgreSQL does not need it.

        self.connection = psycopg2.connect(dsn)
        self.connection.autocommit = True
        self.cursor = self.connection.cursor()
        self.cursor.execute(f"SET statement_timeout = '{TIMEOUT_SECONDS}s'; SET jit = off")
        self.cursor.execute("SET intervalstyle = postgres_verbose")
        self.cursor.execute("CREATE TYPE pg_temp.pair AS (a BIGINT, b TEXT)")
        self.cursor.execute("SELECT CAST(NULL AS INTERVAL), CAST(NULL AS pg_temp.pair)")
        for column, read in zip(self.cursor.description, (read_interval, read_pair), strict=True):
            reader = psycopg2.extensions.new_type((column.type_code,), column.name, read)
            psycopg2.extensions.register_type(reader, self.connection)
        for table in tables:
            columns = ", ".join(f"{column.name} {column.declared}" for column in table.columns)
            self.cursor.execute(f"CREATE TEMPORARY TABLE {table.name} ({columns})")
            places = ", ".join(f"CAST(%s AS {column.declared})" for column in table.columns)
            rows = [
                [tuple(v.values()) if isinstance(v, dict) else v for v in r] for r in table.rows
            ]
            self.cursor.executemany(f"INSERT INTO {table.name} VALUES ({places})", rows)

    def ask(self, query: Query) -> Answer:
        try:
            self.cursor.execute(f"SET TIME ZONE '{query.zone}'; {query.sql.text(Dialect.POSTGRES)}")
        except self.connection.DatabaseError as error:
            if self.connection.closed:
                raise
            return Answer(error=str(error).partition("\n")[0])
        return Answer([normalized(row) for row in self.cursor.fetchall()])

    def close(self) -> None:
        self.connection.close()


def read_interval(text: str | None, _cursor: object) -> timedelta | None:
    """Reads `@ 1 year 2 mons ago`. The driver's own reader gives a year 365 days."""
    if text is None:
        return None
    return -interval(text) if text.endswith("ago") else interval(text)


def read_pair(text: str | None, _cursor: object) -> tuple[int | None, str | None] | None:
    """Reads `(1,"a b")`, in which a missing field is NULL."""
    if text is None:
        return None
    a, _, b = text[1:-1].partition(",")
    return int(a) if a else None, b.strip('"') if b else None
