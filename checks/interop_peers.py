"""How pyarrow, DuckDB and Polars write and read each layout. Text is read given its types."""

from pathlib import Path
from typing import Literal, Protocol

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset
import pyarrow.json
import pyarrow.parquet

# "partitions" is a folder of Parquet files, with the column `v` as its key.
Layout = Literal["parquet", "arrow", "csv", "jsonl", "partitions"]


class Peer(Protocol):
    def write(self, table: pa.Table, layout: Layout, path: Path) -> None: ...

    def read(self, path: Path, layout: Layout, schema: pa.Schema) -> pa.Table: ...


class PyArrow:
    def write(self, table: pa.Table, layout: Layout, path: Path) -> None:
        match layout:
            case "parquet":
                pa.parquet.write_table(table, path)
            case "arrow":
                with pa.ipc.new_file(path, table.schema) as out:
                    out.write_table(table)
            case "csv":
                pa.csv.write_csv(table, path)
            case "partitions":
                pa.parquet.write_to_dataset(table, path, partition_cols=["v"])
            case "jsonl":
                raise NotImplementedError("pyarrow writes no JSON")

    def read(self, path: Path, layout: Layout, schema: pa.Schema) -> pa.Table:
        match layout:
            case "parquet":
                return pa.parquet.read_table(path)
            case "arrow":
                return pa.ipc.open_file(path).read_all()
            case "csv":
                parse = pa.csv.ParseOptions(newlines_in_values=True)
                convert = pa.csv.ConvertOptions(
                    column_types=schema, null_values=[""], strings_can_be_null=True
                )
                return pa.csv.read_csv(path, parse_options=parse, convert_options=convert)
            case "jsonl":
                parse = pa.json.ParseOptions(explicit_schema=schema)
                return pa.json.read_json(path, parse_options=parse)
            case "partitions":
                keys = pa.dataset.partitioning(pa.schema([schema.field("v")]), flavor="hive")
                return pa.dataset.dataset(path, partitioning=keys).to_table()


class DuckDB:
    def __init__(self) -> None:
        settings = {"autoinstall_known_extensions": False, "threads": 1}
        self.connection = duckdb.connect(config=settings)

    def write(self, table: pa.Table, layout: Layout, path: Path) -> None:
        if layout == "arrow":
            raise NotImplementedError("DuckDB needs an extension for Arrow files")
        options = {"jsonl": "json", "partitions": "parquet, PARTITION_BY (v)"}.get(layout, layout)
        self.connection.register("source", table)
        self.connection.execute(f"COPY source TO {quoted(path)} (FORMAT {options})")

    def read(self, path: Path, layout: Layout, schema: pa.Schema) -> pa.Table:
        kind = quoted(self.connection.from_arrow(schema.empty_table()).types[1])
        columns = f"columns = {{'id': 'BIGINT', 'v': {kind}}}"
        files = quoted(path / "*" / "*.parquet")
        source = {
            "parquet": f"read_parquet({quoted(path)})",
            "csv": f"read_csv({quoted(path)}, header = true, {columns})",
            "jsonl": f"read_json({quoted(path)}, {columns})",
            "partitions": f"read_parquet({files}, hive_types = {{'v': {kind}}})",
        }[layout]
        return self.connection.sql(f"FROM {source}").to_arrow_table()


class Polars:
    def write(self, table: pa.Table, layout: Layout, path: Path) -> None:
        frame = pl.DataFrame(table)
        match layout:
            case "parquet":
                frame.write_parquet(path)
            case "arrow":
                frame.write_ipc(path)
            case "csv":
                frame.write_csv(path)
            case "jsonl":
                frame.write_ndjson(path)
            case "partitions":
                frame.write_parquet(path, partition_by="v")

    def read(self, path: Path, layout: Layout, schema: pa.Schema) -> pa.Table:
        types = pl.DataFrame(schema.empty_table()).schema
        match layout:
            case "parquet":
                frame = pl.read_parquet(path)
            case "arrow":
                frame = pl.read_ipc(path)
            case "csv":
                frame = pl.read_csv(path, schema=types)
            case "jsonl":
                frame = pl.read_ndjson(path, schema=types)
            case "partitions":
                frame = pl.read_parquet(path, hive_partitioning=True, hive_schema={"v": types["v"]})
        return frame.to_arrow()


def quoted(text: object) -> str:
    """As a literal in SQL."""
    return "'" + str(text).replace("'", "''") + "'"
