"""TPC-H at scale factor 1 from Parquet, on tallyql and on plain DataFusion."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import in_own_process, print_header, print_row, timed, timed_command

HERE = Path(__file__).parent


def tables() -> list[Path]:
    folder = Path(tempfile.gettempdir()) / "tallyql-bench-tpch"
    if not folder.exists():
        generator = Path(sys.executable).with_name("tpchgen-cli")
        unfinished = folder.with_suffix(".part")
        subprocess.run([generator, "parquet", "-s", "1", "--output-dir", unfinished], check=True)
        unfinished.rename(folder)
    return sorted(folder.glob("*.parquet"))


def statements() -> list[str]:
    """The queries of the tpchgen crate, which the tests run too."""
    command = ["cargo", "metadata", "--format-version", "1", "--locked"]
    packages = json.loads(subprocess.check_output(command, cwd=HERE))["packages"]
    manifest = next(Path(it["manifest_path"]) for it in packages if it["name"] == "tpchgen")
    source = (manifest.parent / "src/q_and_a/queries.rs").read_text()
    templates = re.findall(r'pub const Q\d+: &str = r#"(.*?)"#', source, re.DOTALL)
    parameters = json.loads((HERE / "tpch_parameters.json").read_text())
    found = []
    for template, values in zip(templates, parameters, strict=True):
        sql = template.replace("day (3)", "day").replace(":s", "0")
        for number, value in reversed(list(enumerate(values, 1))):
            sql = sql.replace(f":{number}", value)
        found += [part for part in sql.split(";") if part.strip()]
    return found


def time_datafusion(paths: list[Path], script: list[str], runs: int) -> float:
    import datafusion

    context = datafusion.SessionContext()
    for path in paths:
        context.register_parquet(path.stem, str(path))
    return timed(lambda: [len(context.sql(sql).collect()) for sql in script], runs).seconds


def report(binary: str, runs: int) -> None:
    paths, script = tables(), statements()
    plain = in_own_process(time_datafusion, paths, script, runs)
    print_header("22 TPC-H queries", "seconds", "over DataFusion")
    print_row("DataFusion", f"{plain:.2f}", "")
    for order in ["true", "false"]:
        sql = ";".join([f"SET tallyql.preserve_order = {order}", *script])
        ours = timed_command([binary, *map(str, paths), "-c", sql], runs).seconds
        print_row(f"tallyql, `preserve_order = {order}`", f"{ours:.2f}", f"{ours / plain:.2f}")
