"""Time and peak memory of `be.read` for one region of a long file: `python benchmarks/reading.py`.

Each reading runs in a new process. The time leaves out the imports, and the memory is the whole process's.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = 1000


def write(path: Path, rows: int, further_columns: int) -> None:
    """Regions interleaved by date, under a title and above a footnote."""
    random = np.random.default_rng(0)
    dates = pd.date_range("2020-01-01", periods=DAYS).strftime("%d/%m/%Y")
    further = "".join(f",measure_{n}" for n in range(further_columns))
    tails = ["".join(f",{x:.2f}" for x in random.uniform(0, 99, further_columns)) for _ in range(997)]
    with path.open("w", encoding="utf-8") as file:
        file.write(f"Daily bulletin\n\ndate,code,region,cases,deaths{further}\n")
        for day, date in enumerate(dates):
            for region, cases in enumerate(random.poisson(300, rows // DAYS).tolist()):
                file.write(f"{date},{region:05},Région {region},{cases},{3 * day}{tails[(day + region) % 997]}\n")
        file.write("Source: simulated\n")


def measure(path: str) -> None:
    from bayesepi import read

    began, used = time.perf_counter(), time.process_time()
    data = read(path, ["cases", "deaths"], where={"region": "Région 42"}, cumulative=["deaths"])
    seconds, used = time.perf_counter() - began, time.process_time() - used
    assert len(data.to_frame()) == 2 * DAYS - 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{seconds:.2f} | {used:.2f} | {peak / 1e6:.0f} |")


def main() -> None:
    print("| rows | columns | file, MB | seconds | CPU seconds | peak memory, MB |\n|" + " --- |" * 6)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for rows, columns in ((100_000, 8), (1_000_000, 8), (100_000, 60), (1_000_000, 60)):
            write(path, rows, columns - 5)
            print(f"| {rows:,} | {columns} | {path.stat().st_size / 1e6:.0f} | ", end="", flush=True)
            subprocess.run([sys.executable, __file__, str(path)], check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
