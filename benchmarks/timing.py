"""Wall time of a call, and time and memory of a whole `qspec` process."""

import math
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import psutil


def best_seconds(call, repeat=3):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def timed(call, *arguments):
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def qspec(*arguments, most_seconds=math.inf):
    """Runs the command from start-up to exit, and returns its peak resident memory in MiB.

    Raises `SubprocessError` if it fails, or if it had to be stopped.
    """
    command = [Path(sys.executable).with_name("qspec"), *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as messages:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)
        peak, deadline = 0, time.perf_counter() + most_seconds
        while process.poll() is None:
            if time.perf_counter() > deadline:
                process.kill()
                process.wait()
                raise subprocess.SubprocessError(f"stopped after {most_seconds:g} s")
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            messages.seek(0)
            raise subprocess.SubprocessError(messages.read().strip())
    return peak / 2**20
