"""What the SLURM job around this process has, and SLURM's ways of writing amounts.

A job that was submitted from inside another inherits whichever of that job's variables it does
not set itself. So the controller's record comes first, and the variables stand in without it.
"""

import functools
import os
import re
import subprocess
from contextlib import suppress

_ANSWER_SECONDS = 10


def parse_record(line: str) -> dict[str, str]:
    """A line of `scontrol --oneliner show`."""
    return dict(word.split("=", 1) for word in line.split() if "=" in word)


def parse_time(text: str) -> int | None:
    """Seconds, from M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. None for words such as UNLIMITED."""
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    parts = list(map(int, found[2].split(":")))
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(map(int.__mul__, parts, units))


def parse_memory(text: str) -> int | None:
    """Bytes. Without a unit SLURM counts in MiB, and 0 means the whole node."""
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?)([MGT]?)", text)):
        return None
    return int(float(found[1]) * 1024 ** ("MGT".index(found[2] or "M") + 2)) or None


def slurm_number(name: str) -> int | None:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else None


@functools.cache
def _show(kind: str, name: str) -> dict[str, str]:
    with suppress(OSError, subprocess.SubprocessError):
        answer = subprocess.check_output(
            ["scontrol", "--oneliner", "show", kind, name],
            env={key: value for key, value in os.environ.items() if key != "SLURM_CLUSTERS"},
            stderr=subprocess.DEVNULL,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
        return parse_record(answer)
    return {}


def _job_record() -> dict[str, str]:
    job = slurm_number("JOB_ID")
    return {} if job is None else _show("job", str(job))


def _in_a_step() -> bool:
    job, step = slurm_number("JOB_ID"), slurm_number("STEP_ID")
    return step is not None and "StepId" in _show("step", f"{job}.{step}")


def slurm_cpus() -> int | None:
    """A task's CPUs, or all of the job's on this node if it asked only for tasks."""
    per_task = slurm_number("CPUS_PER_TASK")
    if _job_record().get("CPUs/Task") == "1" and not _in_a_step():
        per_task = None
    return min(filter(None, (per_task, slurm_number("CPUS_ON_NODE"))), default=None)


def memory_request() -> tuple[int | None, int | None]:
    """The bytes that the job asked for per CPU and per node. Each is None if it is not given."""
    recorded = _job_record()
    source = recorded or os.environ
    names = (
        ("MinMemoryCPU", "MinMemoryNode")
        if recorded
        else ("SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE")
    )
    return parse_memory(source.get(names[0], "")), parse_memory(source.get(names[1], ""))


def slurm_memory() -> int | None:
    """The bytes of memory that the job has on this node."""
    per_cpu, per_node = memory_request()
    return per_node or (per_cpu or 0) * (slurm_number("CPUS_ON_NODE") or 0) or None
