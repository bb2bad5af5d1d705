"""The time and the memory that `flexeh size` takes for the measured site's year, on two workers.

python benchmarks/sizing.py FOLDER [OPTION ...]

FOLDER holds the files that examples/measured_site/README.md lists. Any options, such as
`--html sizes.html`, go to the command. It reads /proc, so it needs Linux.
"""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import FLEXEH, show

SITE = Path(__file__).parents[1] / "examples" / "measured_site" / "gas.toml"
SAMPLE_SECONDS = 0.5


def usage(pid: int) -> dict[int, tuple[float, float]]:
    """The CPU seconds and the resident MB of a process and of each of its descendants."""
    found = {}
    # A process may end while it is read.
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        found[pid] = seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                found |= usage(int(child))
    return found


def watched(*command: str | Path) -> list[float]:
    """A command's wall seconds, and the CPU seconds and peak MB of all its processes together."""
    started, process = time.perf_counter(), subprocess.Popen(command)
    cpu_seconds, peak_mb = {}, 0.0
    while process.poll() is None:
        now = usage(process.pid)
        cpu_seconds |= {pid: seconds for pid, (seconds, _) in now.items()}
        peak_mb = max(peak_mb, sum(mb for _, mb in now.values()))
        time.sleep(SAMPLE_SECONDS)
    if process.returncode:
        raise SystemExit("flexeh size failed.")
    return [time.perf_counter() - started, sum(cpu_seconds.values()), peak_mb]


def main(data: str, *options: str) -> None:
    with TemporaryDirectory() as folder:
        (Path(folder) / "data").symlink_to(Path(data).resolve())
        task = shutil.copy(SITE, folder)
        figures = watched(*FLEXEH, "size", "--task", task, "--workers", "2", *options)
    print()
    show(["Wall s", "CPU s", "Peak MB of all processes"], [[f"{x:,.0f}" for x in figures]])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
