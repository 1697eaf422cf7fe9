#!/usr/bin/env python3
"""Read and write S3 on moto's server, which is started here on loopback and checks signatures.

remote.py BINARY
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
from moto import settings
from moto.server import ThreadedMotoServer


@dataclass
class Lake:
    binary: str
    environment: dict[str, str]
    s3: Any

    def run(self, sql: str, **changed: str) -> subprocess.CompletedProcess[str]:
        command = [self.binary, "--no-header", "-c", sql]
        return subprocess.run(
            command, env=self.environment | changed, capture_output=True, text=True
        )

    def rows(self, sql: str) -> list[str]:
        done = self.run(sql)
        assert done.returncode == 0, f"{sql}\n{done.stderr}"
        return done.stdout.splitlines()

    def put(self, key: str, body: str) -> None:
        self.s3.put_object(Bucket="lake", Key=key, Body=body.encode())

    def get(self, key: str) -> bytes:
        return bytes(self.s3.get_object(Bucket="lake", Key=key)["Body"].read())


def odd_keys_are_listed_and_read(lake: Lake) -> None:
    names = ["a b", "a%20b", "a&<b", "a+b", "a=b", "é"]
    for number, name in enumerate(names):
        lake.put(f"odd/{name}.csv", f"n\n{number}\n")
    lake.put("odd/empty/", "")
    assert lake.rows("FROM 's3://lake/odd'") == [str(number) for number in range(len(names))]


def a_listing_has_many_pages(lake: Lake) -> None:
    for number in range(1010):
        lake.put(f"many/{number:04}.csv", f"n\n{number}\n" if number % 100 == 9 else "")
    assert lake.rows("SELECT count(*), last_value(n) FROM 's3://lake/many/*.csv'") == ["11,1009"]


def a_long_file_goes_up_in_parts_that_pyarrow_reads(lake: Lake) -> None:
    query = "SELECT x, repeat(md5(x::TEXT), 30) AS s FROM range(14000) t(x)"
    lake.rows(f"COPY ({query}) TO 's3://lake/long.parquet' (COMPRESSION none)")
    assert lake.s3.head_object(Bucket="lake", Key="long.parquet")["ETag"].endswith('-3"')
    table = pq.read_table(pa.BufferReader(lake.get("long.parquet")))
    assert table["x"].to_pylist() == list(range(14000))


def a_partitioned_folder_is_replaced_and_added_to(lake: Lake) -> None:
    for key, option in [("'old'", ""), ("'a/b c'", ", OVERWRITE"), ("'a/b c'", ", APPEND")]:
        options = f"FORMAT parquet, PARTITION_BY (k){option}"
        lake.rows(f"COPY (SELECT 1 AS n, {key} AS k) TO 's3://lake/t' ({options})")
    assert lake.rows("FROM 's3://lake/t'") == ["1,a/b c", "1,a/b c"]


def a_failure_leaves_the_old_object_and_no_upload(lake: Lake) -> None:
    lake.put("kept.csv", "old")
    query = "SELECT repeat('-', 300), 1 / (50000 - x) FROM range(60000) t(x)"
    assert "division by zero" in lake.run(f"COPY ({query}) TO 's3://lake/kept.csv'").stderr
    assert lake.get("kept.csv") == b"old"
    assert "Uploads" not in lake.s3.list_multipart_uploads(Bucket="lake")


def a_presigned_url_is_read(lake: Lake) -> None:
    lake.put("shared.csv", "n\n7\n")
    url = lake.s3.generate_presigned_url("get_object", {"Bucket": "lake", "Key": "shared.csv"})
    assert lake.rows(f"FROM '{url}'") == ["7"]


def signatures_are_right(lake: Lake) -> None:
    settings.INITIAL_NO_AUTH_ACTION_COUNT = 0
    assert lake.rows("COPY (SELECT 5 AS n) TO 's3://lake/signed.csv'; FROM 's3://lake/sig*'") == [
        "5"
    ]
    refused = lake.run("FROM 's3://lake/signed.csv'", AWS_SECRET_ACCESS_KEY="wrong")
    assert "403" in refused.stderr and "wrong" not in refused.stderr, refused.stderr


CHECKS: list[Callable[[Lake], None]] = [
    odd_keys_are_listed_and_read,
    a_listing_has_many_pages,
    a_long_file_goes_up_in_parts_that_pyarrow_reads,
    a_partitioned_folder_is_replaced_and_added_to,
    a_failure_leaves_the_old_object_and_no_upload,
    a_presigned_url_is_read,
    # Last, as the server then refuses whatever is not signed.
    signatures_are_right,
]


def open_lake(binary: str, endpoint: str, home: str) -> Lake:
    """A bucket, and a user of moto's own whose keys are good for nothing else."""
    session = boto3.Session("dummy", "dummy", region_name="us-east-1")
    iam, s3 = (session.client(service, endpoint_url=endpoint) for service in ("iam", "s3"))
    s3.create_bucket(Bucket="lake")
    iam.create_user(UserName="checks")
    allowed = {"Effect": "Allow", "Action": "s3:*", "Resource": "*"}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [allowed]})
    iam.put_user_policy(UserName="checks", PolicyName="all", PolicyDocument=policy)
    key = iam.create_access_key(UserName="checks")["AccessKey"]
    environment = {
        "HOME": home,
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": key["AccessKeyId"],
        "AWS_SECRET_ACCESS_KEY": key["SecretAccessKey"],
    }
    return Lake(binary, environment, s3)


def main() -> None:
    binary = str(Path(sys.argv[1]).resolve())
    os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        with tempfile.TemporaryDirectory() as home:
            lake = open_lake(binary, f"http://127.0.0.1:{server.get_host_and_port()[1]}", home)
            for check in CHECKS:
                check(lake)
                print("ok", check.__name__.replace("_", " "))
    finally:
        server.stop()


if __name__ == "__main__":
    main()
