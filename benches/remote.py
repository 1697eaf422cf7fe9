#!/usr/bin/env python3
"""Read Parquet from an S3 server on loopback that adds 30 ms to each request, beside Polars.

remote.py BINARY
"""

import io
import os
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from measure import print_header, print_row, timed, timed_command

DELAY_SECONDS = 0.03
RUNS = 5
OBJECTS: dict[str, bytes] = {}
SENT: list[int] = []


class Bucket(BaseHTTPRequestHandler):
    """As much of S3 as reading takes, for one bucket."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        time.sleep(DELAY_SECONDS)
        url = urlsplit(self.path)
        key, query = unquote(url.path).partition("/lake/")[2], parse_qs(url.query)
        if "list-type" in query:
            return self.reply(200, listing(query.get("prefix", [""])[0]))
        if key not in OBJECTS:
            return self.reply(404, b"")
        body, asked = OBJECTS[key], self.headers["Range"]
        if not asked:
            return self.reply(200, body)
        first, last = asked.removeprefix("bytes=").split("-")
        start = int(first) if first else max(len(body) - int(last), 0)
        end = min(int(last) + 1, len(body)) if first and last else len(body)
        self.reply(206, body[start:end], f"bytes {start}-{end - 1}/{len(body)}")

    do_HEAD = do_GET

    def reply(self, status: int, body: bytes, extent: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", '"1"')
        self.send_header("Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT")
        if extent:
            self.send_header("Content-Range", extent)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)
            SENT.append(len(body))

    def log_message(self, format: str, *args: object) -> None:
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, request: object, client_address: object) -> None:
        """A client may drop a request that it no longer needs."""
        if not isinstance(sys.exception(), ConnectionError):
            raise


def listing(prefix: str) -> bytes:
    entries = "".join(
        f"<Contents><Key>{key}</Key><Size>{len(body)}</Size><ETag>1</ETag>"
        "<LastModified>2024-01-01T00:00:00.000Z</LastModified></Contents>"
        for key, body in OBJECTS.items()
        if key.startswith(prefix)
    )
    return (
        f"<ListBucketResult><IsTruncated>false</IsTruncated>{entries}</ListBucketResult>".encode()
    )


def parquet(rows: int, seed: int) -> bytes:
    numbers, file = np.random.default_rng(seed), io.BytesIO()
    frame = pl.DataFrame({f"c{i}": numbers.integers(0, 1 << 30, rows) for i in range(20)})
    frame.write_parquet(file, compression="snappy", row_group_size=125_000)
    return file.getvalue()


def column_bytes(body: bytes) -> int:
    footer = pq.read_metadata(io.BytesIO(body))
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    return sum(int(group.column(i).total_compressed_size) for group in groups for i in (3, 11))


def compare(binary: str, label: str, pattern: str, needed: int) -> None:
    url = f"s3://lake/{pattern}"
    SENT.clear()
    ours = timed_command(
        [binary, "--no-header", "-c", f"SELECT sum(c3), sum(c11) FROM '{url}'"], RUNS
    )
    fetched = sum(SENT) / (RUNS + 1)
    theirs = timed(lambda: pl.scan_parquet(url).select("c3", "c11").sum().collect().row(0), RUNS)
    assert ours.answer == theirs.answer
    figures = (fetched / needed, ours.seconds, theirs.seconds, theirs.seconds / ours.seconds)
    print_row(label, *(f"{figure:.2f}" for figure in figures))


def main() -> None:
    OBJECTS["one.parquet"] = parquet(1_000_000, 0)
    OBJECTS.update({f"many/{i:03}.parquet": parquet(10_000, i) for i in range(200)})
    server = Server(("127.0.0.1", 0), Bucket)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    os.environ |= {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ALLOW_HTTP": "true",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    print_header(
        "two columns of twenty", "bytes fetched ÷ theirs", "tallyql s", "Polars s", "ratio"
    )
    compare(sys.argv[1], "one file", "one.parquet", column_bytes(OBJECTS["one.parquet"]))
    needed = sum(column_bytes(body) for key, body in OBJECTS.items() if key.startswith("many/"))
    compare(sys.argv[1], "200 files", "many/*.parquet", needed)


if __name__ == "__main__":
    main()
