"""Wall time of a call, and time and memory of a whole `qspec` process."""

import subprocess
import sys
import time
import timeit
from pathlib import Path

import psutil


def best_seconds(call, repeat=3):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def timed(call, *arguments):
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def qspec(*arguments):
    """Runs the command from start-up to exit, and returns its peak resident memory in MiB."""
    command = [Path(sys.executable).with_name("qspec"), *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    assert process.returncode == 0, command
    return peak / 2**20
