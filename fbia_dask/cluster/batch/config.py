"""The cluster file: what it may say, and the reading of it."""

import dataclasses
import math
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml

from fbia_dask.cluster.runtime.slurm_job import parse_time
from fbia_dask.errors import InputError
from fbia_dask.options.declare import Parser, choice, integer, refuse_unknown

_THREADS_PER_PROCESS = 8  # reading and writing tiles holds the GIL, which more threads queue for
_FOR_BOTH_MODES = {"mode", "interface", "scheduler_interface", "port", "tls", "log_directory"}
_OTHER_NAMES = {  # mostly dask-jobqueue's
    "scheduler": "system",
    "queue": "partition",
    "project": "account",
    "n_workers": "jobs",
    "minimum_jobs": "min_jobs",
    "maximum_jobs": "max_jobs",
    "job_script_prologue": "prologue",
    "job_extra_directives": "extra_directives",
    "job_directives_skip": "skip_directives",
}
# With these, one submission is no longer one job in the queue that we watch.
_UNTRACKABLE = {
    "slurm": r"-[aW]|--(?:array|wait)(?=[=\s]|$)",
    "pbs": r"-[JtI]\b|-W\s*block",
    "lsf": r"-[KI]\b|-J\s*\S*\[",
    "sge": r"-(?:t|sync)\b",
    "htcondor": r"^(?i:queue)\b",
}

Value = TypeVar("Value")


def _matching(pattern: str, expected: str) -> Parser:
    def parse(given: object) -> str:
        if not (isinstance(given, str) and re.fullmatch(pattern, given.strip())):
            raise ValueError(expected)
        return given.strip()

    return parse


_name = _matching(r"[^\s]+", "a name without spaces")
_line = _matching(r".+", "one line of text")
_walltime = _matching(r"(\d+-)?\d+(:\d+){0,2}", "a SLURM time such as 04:00:00 or 2-00:00:00")


def _path(given: object) -> str:
    return os.path.expanduser(os.path.expandvars(_line(given)))


def _command(given: object) -> tuple[str, ...]:
    """Words as a shell would split them, unless the whole is the name of a file."""
    if os.path.isfile(whole := _path(given)):
        return (whole,)
    try:
        return tuple(map(_path, shlex.split(str(given))))
    except ValueError:
        raise ValueError("a program, or a command whose quotes are closed") from None


def _memory(given: object) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([MGT])(?:I?B)?", str(given).strip().upper())
    if not found or not float(found[1]):
        raise ValueError("an amount with its unit, such as 16G or 500M")
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2])) * 2**20  # as SLURM counts


def _boolean(given: object) -> bool:
    if str(given).lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError("true or false")
    return str(given).lower() in ("true", "yes", "on")


def _list_of(entry: Parser) -> Parser:
    def parse(given: object) -> tuple[str, ...]:
        try:
            return tuple(map(entry, given if isinstance(given, list) else [given]))
        except ValueError as error:
            raise ValueError(f"a list, each entry {error}") from None

    return parse


_shell_code = _matching(r"(?s).+", "a shell command (quoted if it contains ': ')")


def _key(default: Value, parse: Parser) -> Value:
    return dataclasses.field(default=default, metadata={"parse": parse})


@dataclass(frozen=True, kw_only=True)
class ClusterConfig:
    """docs/clusters.md explains each key."""

    mode: str = _key("jobs", choice("jobs", "allocation"))
    system: str = _key("slurm", choice(*_UNTRACKABLE))
    cores: int = _key(0, integer(1))
    memory: int = _key(0, _memory)
    walltime: str = _key("", _walltime)
    processes: int = _key(0, integer(1))
    jobs: int = _key(0, integer(1))
    min_jobs: int = _key(0, integer(0))
    max_jobs: int = _key(0, integer(1))
    partition: str | None = _key(None, _name)
    account: str | None = _key(None, _name)
    prologue: tuple[str, ...] = _key((), _list_of(_shell_code))
    extra_directives: tuple[str, ...] = _key((), _list_of(_line))
    skip_directives: tuple[str, ...] = _key((), _list_of(_line))
    python: tuple[str, ...] = _key((), _command)
    interface: str | None = _key(None, _name)
    scheduler_interface: str | None = _key(None, _name)
    port: int = _key(0, integer(1, 65535))
    tls: bool = _key(True, _boolean)
    log_directory: str = _key("fbia-logs", _path)

    @property
    def seconds(self) -> int:
        return parse_time(self.walltime) or 0

    @property
    def job_range(self) -> tuple[int, int]:
        return (self.min_jobs, self.max_jobs) if self.max_jobs else (self.jobs or 1,) * 2

    @property
    def processes_per_job(self) -> int:
        """`processes` if given, else the fewest that divide the cores and have few threads each."""
        least = math.ceil(self.cores / _THREADS_PER_PROCESS)
        return self.processes or next(
            count for count in range(least, self.cores + 1) if self.cores % count == 0
        )


def read_config(file: str) -> ClusterConfig:
    try:
        entries = _parse(_load(Path(file).expanduser()))
        config = ClusterConfig(**entries)
        _check(config, set(entries))
    except InputError as error:
        raise InputError(f"Cluster file {file}: {error}") from None
    return config


def _load(file: Path) -> dict[str, object]:
    """Read all values as text, since YAML would take 12:00:00 for 43200, and 0123 for 83."""
    try:
        content = file.read_bytes()
        root = yaml.compose(content, yaml.BaseLoader)
        entries = yaml.load(content, yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"{error.strerror}. See cluster_configs/ for examples.") from None
    except yaml.YAMLError as error:
        raise InputError(f"This is not valid YAML. {error}") from None
    if not isinstance(entries, dict):
        raise InputError("It must hold lines of `key: value`. See cluster_configs/ for examples.")
    keys = [key.value for key, _ in root.value]
    if repeated := [key for key in entries if keys.count(key) > 1]:
        raise InputError(f"`{repeated[0]}` is given twice. Keep one.")
    return entries


def _parse(entries: dict[str, object]) -> dict[str, Any]:
    parsers = {field.name: field.metadata["parse"] for field in dataclasses.fields(ClusterConfig)}
    parsed = {}
    for key, given in entries.items():
        if ours := _OTHER_NAMES.get(key.replace("-", "_")):
            raise InputError(f"Unknown key {key!r}. Here it is called {ours!r}.")
        refuse_unknown([key], parsers, "key")
        if given in ("", "null", "~"):
            continue
        try:
            parsed[key] = parsers[key](given)
        except ValueError as error:
            raise InputError(f"`{key}` must be {error}, not {given!r}.") from None
    return parsed


def _check(config: ClusterConfig, given: set[str]) -> None:
    if config.mode == "allocation":
        if config.system != "slurm":
            raise InputError("`mode: allocation` is for SLURM only. Remove it to submit jobs.")
        if extra := sorted(given - _FOR_BOTH_MODES - {"system"}):
            raise InputError(
                f"`{extra[0]}` has no effect with `mode: allocation`, where the sbatch script "
                "asks for the resources. Remove it."
            )
        return
    if missing := [key for key in ("cores", "memory", "walltime") if key not in given]:
        raise InputError(f"Add what one worker job gets: {', '.join(missing)}.")
    if "jobs" in given and given & {"min_jobs", "max_jobs"}:
        raise InputError("Give `jobs` for a fixed cluster or `max_jobs` for an adaptive one.")
    if "min_jobs" in given and not max(config.min_jobs, 1) <= config.max_jobs:
        raise InputError("`min_jobs` needs a `max_jobs` that is at least as large.")
    if config.cores % config.processes_per_job:
        raise InputError(f"`processes` must divide the {config.cores} cores evenly.")
    if config.system != "slurm" and (config.walltime.count(":") != 2 or not config.seconds):
        # 02:00 is two minutes to some systems and two hours to others.
        raise InputError("Give `walltime` as hours, minutes and seconds, such as 02:00:00.")
    if config.system == "htcondor" and config.partition:
        raise InputError("HTCondor has no `partition`. Put `requirements` in `extra_directives`.")
    for directive in config.extra_directives:
        _check_directive(directive, config.system)


def _check_directive(directive: str, system: str) -> None:
    if found := re.search(rf"(?:^|\s)({_UNTRACKABLE[system]})", directive):
        raise InputError(f"Jobs submitted with {found[1]} cannot be tracked. Remove it.")
    if system == "htcondor":
        fits, form = "=" in directive, "a line such as `request_disk = 1GB`"
    elif system == "slurm":
        fits, form = directive.startswith("-"), "an sbatch option such as --qos=long"
        try:
            shlex.split(directive, comments=True)
        except ValueError:
            fits, form = False, "an sbatch option whose quotes are closed"
    else:
        fits, form = directive.startswith("-"), "an option that begins with a dash"
    if not fits:
        raise InputError(f"Each of `extra_directives` must be {form}, not {directive!r}.")
