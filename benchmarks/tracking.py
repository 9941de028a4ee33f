"""What tracking adds to a run of a minute, and what a dead or silent server adds. A number shortens the runs."""

import resource
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from benchmarks.common import Run, command, example, heading, row, run
from raymine.cluster.pool import cores


def processor_seconds() -> float:
    """Of the commands that have ended so far."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def around(done: Run) -> float:
    """The seconds outside the search's own clock."""
    return done.seconds - done.summary["seconds"]


@contextmanager
def server(is_silent: bool) -> Iterator[str]:
    """An address that refuses connections, or takes them and never answers."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_silent:
            port.listen()
        yield f"http://127.0.0.1:{port.getsockname()[1]}"


def main(seconds: float) -> None:
    solve = ("solve", example("copper-gold", "full" if seconds >= 60 else "small"), "--islands", cores(), "--time")
    with tempfile.TemporaryDirectory() as folder, server(False) as dead, server(True) as silent:
        store = f"sqlite:///{folder}/runs.db"
        run("tracking", *solve, 0, "--tracking-uri", store)
        plain, tracked = [], []
        for _ in range(2):
            plain.append(run("tracking", *solve, seconds, "--no-tracking"))
            tracked.append(run("tracking", *solve, seconds, "--tracking-uri", store))
        whole, base = median(done.seconds for done in plain), median(map(around, plain))
        heading(f"`--time {seconds:g}`, {whole:.1f} s untracked", "Added", "Of the run")
        added = median(done.seconds for done in tracked) - whole
        row("SQLite, by the clock", f"{added:+.1f} s", f"{added / whole:+.1%}")

        before = processor_seconds()
        line = command("track", tracked[-1].folder, "--tracking-uri", store)
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        work, before = processor_seconds() - before, processor_seconds()
        subprocess.run([sys.executable, "-c", "import raymine.cli.main, raymine.tracking.record"], check=True)
        work -= processor_seconds() - before
        row(f"SQLite, processor time, on {cores()} cores", f"{work:+.1f} s", f"{work / whole / cores():+.1%}")
        for name, uri in (("A dead server", dead), ("A server that never answers", silent)):
            delay = around(run("tracking", *solve, min(seconds, 10), "--tracking-uri", uri)) - base
            row(name, f"{delay:+.1f} s", f"{delay / whole:+.1%}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)
