"""PBS, LSF, Grid Engine and HTCondor, each known by its directives and its table of jobs."""

import getpass
import math
import os
import re
import shlex
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from fbia_dask.cluster.batch import jobqueue
from fbia_dask.cluster.batch.systems.system import System
from fbia_dask.cluster.jobs.state import GONE, JobState, Phase
from fbia_dask.errors import InputError, RunError


class _Tabled(System):
    """Lists jobs in a table whose lines begin with the job's number."""

    state_column: ClassVar[int]
    phases: ClassVar[dict[Phase, str]]  # patterns of states; a job in any other is waiting
    forgotten: ClassVar[str | None] = None  # the complaint about a job that has left the queue
    explain: ClassVar[tuple[str, ...]]  # the options that make the queue say why a job waits
    reason: ClassVar[str]  # its group finds that in the answer

    @abstractmethod
    def _directives(self, output: Path) -> list[str]:
        """`output` takes what the system itself says of the job."""

    def _queue_options(self, ids: list[str]) -> list[str]:
        return ids

    def script(self, lines: list[str], log: Path) -> str:
        if re.search(r"[^\w/.+=-]", str(log)):
            raise InputError(
                f"{self.name} cannot be relied on to write logs to {log.parent.parent}. Set "
                "`log_directory` in the cluster file to a path without spaces and punctuation."
            )
        # Some systems deliver a job's output only when it has ended, and start it at home.
        setup = [f"exec >>{log} 2>&1", f"cd {shlex.quote(str(Path.cwd()))}"]
        return "\n".join([*self._directives(log.with_suffix(".out")), "", *setup, *lines, ""])

    def states(self, ids: list[str]) -> dict[str, JobState]:
        table = self._run(self.queue_command, *self._queue_options(ids), harmless=self.forgotten)
        rows = {row[0].partition(".")[0]: row for row in map(str.split, table.splitlines()) if row}
        states = {job_id: self._state(rows.get(job_id.partition(".")[0])) for job_id in ids}
        reasons: dict[JobState, str] = {GONE: ""}  # the jobs are alike, so one speaks for its like
        for job_id, state in states.items():
            if state not in reasons and not state.may_be_running:
                reasons[state] = self._reason(job_id)
            if reason := reasons.get(state):
                states[job_id] = JobState(state.phase, f"{state.detail[:-1]}: {reason})")
        return states

    def _reason(self, job_id: str) -> str:
        answer = self._ask(self.queue_command, *self.explain, job_id) or ""
        found = re.search(self.reason, answer.replace("\n\t", ""), re.MULTILINE)  # PBS folds lines
        return " ".join(found[1].split()).rstrip(";.") if found else ""

    def _ask(self, *words: str) -> str | None:
        """Run a command whose output is not essential. Returns None if it fails."""
        with suppress(RunError):
            return self._run(*words)
        return None

    def _state(self, row: list[str] | None) -> JobState:
        if row is None:
            return GONE
        state = row[self.state_column] if len(row) > self.state_column else "unknown"
        for phase, pattern in self.phases.items():
            if re.fullmatch(pattern, state):
                what = "it failed or ended" if phase == "ended" else phase
                return JobState(phase, f"{what} ({self.queue_command} says {state})")
        return JobState("waiting", f"pending ({self.queue_command} says {state})")

    @property
    def _clock_time(self) -> str:
        minutes, seconds = divmod(self.config.seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


class Pbs(_Tabled):
    name, cluster, queue_command = "PBS", jobqueue.PBSCluster, "qstat"
    job_id, forgotten, state_column = r"^(\d+(?:\.\S+)?)\s*$", "Unknown Job|has finished", 4
    phases: ClassVar = {"starting": "R", "ending": "E", "held": "H", "ended": "[CFX]"}
    explain, reason = ("-f",), r"^\s*comment = (.+)"

    @cached_property
    def _is_torque(self) -> bool:
        """PBS Professional and OpenPBS answer with pbs_version. Torque has no `select`."""
        version = self._ask("qstat", "--version")
        return version is not None and "pbs_version" not in version

    def _directives(self, output: Path) -> list[str]:
        config = self.config
        for_torque = f"nodes=1:ppn={config.cores},mem={config.memory // 2**20}mb"
        return self._header(
            "#PBS",
            f"-o {output}",
            ["-j oe", "-V"],
            resource_spec=for_torque if self._is_torque else None,
            queue=config.partition,
            account=config.account,
            walltime=self._clock_time,
        )


class Lsf(_Tabled):
    name, cluster, queue_command = "LSF", jobqueue.LSFCluster, "bjobs"
    job_id, forgotten, state_column = r"Job <(\d+)> is submitted", "is not found", 2
    phases: ClassVar = {"starting": "RUN", "held": "[PU]SUSP", "ended": "DONE|EXIT|ZOMBI"}
    explain, reason = ("-l",), r"PENDING REASONS:\s*(.+)"

    @cached_property
    def _unit(self) -> str | None:
        """The first letter of the site's unit of memory. dask-jobqueue fails on a quoted one."""
        folder = os.environ.get("LSF_ENVDIR") or os.environ.get("LSF_CONFDIR") or "/etc"
        setting = r"""(?mi)^\s*LSF_UNIT_FOR_LIMITS\s*=\s*["']?([KMGTPEZ])"""
        with suppress(OSError, IndexError):
            return re.findall(setting, Path(folder, "lsf.conf").read_text("latin-1"))[-1].upper()
        return None

    @cached_property
    def _reserves_per_core(self) -> bool:
        setting = r"(?i)RESOURCE_RESERVE_PER_(TASK|SLOT)\s*=\s*Y"
        return bool(re.search(setting, self._ask("bparams", "-a") or ""))

    def _directives(self, output: Path) -> list[str]:
        """-M is only a limit, and rusage reserves. Without a unit they count in KB and in MB."""
        config, minutes = self.config, math.ceil(self.config.seconds / 60)
        limit, reserve = ("KMGTPEZ".index(self._unit or usual) + 1 for usual in "KM")
        share = config.memory / (config.cores if self._reserves_per_core else 1)
        return self._header(
            "#BSUB",
            f"-o {output}",
            [f'-R "rusage[mem={math.ceil(share / 1024**reserve)}]"'],
            mem=math.ceil(config.memory / 1024**limit) * 1000**limit,  # dask-jobqueue divides so
            lsf_units=self._unit or "K",
            queue=config.partition,
            project=config.account,
            walltime=f"{minutes // 60}:{minutes % 60:02}",
        )


class GridEngine(_Tabled):
    name, cluster, queue_command = "Grid Engine", jobqueue.SGECluster, "qstat"
    job_id, state_column = r"^(?:Your job |(?=\d+$))(\d+)", 4
    phases: ClassVar = {"ended": "[Ed].*", "held": "h.*w", "starting": "R?[rt]"}
    explain, reason = ("-j",), r"^(?:error reason\s+\d+|scheduling info): *(?!\(Coll)(\S.*)"

    def _queue_options(self, ids: list[str]) -> list[str]:
        return ["-u", getpass.getuser()]

    def _directives(self, output: Path) -> list[str]:
        """dask-jobqueue asks for neither cores nor memory here. Memory counts per core."""
        config = self.config
        ours = [
            "-S /bin/bash",
            "-V",
            f"-l mem_free={math.ceil(config.memory / config.cores / 2**20)}M",
        ]
        ours += [f"-pe smp {config.cores}"] * (config.cores > 1)
        return self._header(
            "#$",
            f"-o {output}",
            ours,
            queue=config.partition,
            project=config.account,
            walltime=self._clock_time,
        )


class HtCondor(_Tabled):
    """Takes a description and a script, which we keep together as one text until it is sent."""

    name, cluster, queue_command = "HTCondor", jobqueue.HTCondorCluster, "condor_q"
    job_id, state_column = r"submitted to cluster (\d+)", 1
    phases: ClassVar = {"starting": "2", "ended": "[34]", "held": "5"}
    _PREFIX = "#CONDOR "
    _HELD_ON_PURPOSE = ("1", "15", "16")  # by condor_hold, at submission, and while spooling
    # A list, since many sites refuse `getenv = true`.
    _VARIABLES = (
        "PATH, HOME, USER, LANG, LC_*, LD_*, PYTHON*, CONDA*, *MODULE*, DASK_*, NUMBA_*, XDG_*"
    )

    def _queue_options(self, ids: list[str]) -> list[str]:
        return [*ids, "-autoformat", "ClusterId", "JobStatus", "HoldReasonCode", "HoldReason"]

    def _state(self, row: list[str] | None) -> JobState:
        """HTCondor holds a job that has failed, where other systems end it."""
        if row and row[1:2] == ["5"] and len(row) > 3:
            phase: Phase = "held" if row[2] in self._HELD_ON_PURPOSE else "ended"
            return JobState(phase, f"{'it was ' * (phase == 'ended')}held ({' '.join(row[3:])})")
        return super()._state(row)

    def _reason(self, job_id: str) -> str:
        answer = self._ask(self.queue_command, job_id, "-autoformat", "LastRejMatchReason") or ""
        return answer.strip().removesuffix("undefined")

    def _directives(self, output: Path) -> list[str]:
        config, running = self.config, "JobStatus == 2 && time() - EnteredCurrentStatus"
        entries = self._described(disk="100MB").job_header_dict | {
            "Executable": output.with_suffix(".sh"),
            "transfer_executable": "false",
            "should_transfer_files": "NO",  # which keeps the job to nodes that share our files
            "getenv": self._VARIABLES,
            "Output": output,
            "Error": output,
            "periodic_remove": f"{running} > {config.seconds}",
        }
        entries |= {"accounting_group": config.account} if config.account else {}
        lines = self._unskipped([f"{key} = {value}" for key, value in entries.items()])
        lines += [*config.extra_directives, "queue"]
        return ["#!/bin/bash", *(self._PREFIX + line for line in lines)]

    def submit(self, script: str, log: Path) -> str:
        try:
            log.with_suffix(".sh").write_text(script)
            log.with_suffix(".sh").chmod(0o700)
        except OSError as error:
            raise RunError(f"its script could not be written ({error})") from None
        lines = script.partition("\n\n")[0].splitlines()[1:]
        description = "".join(f"{line.removeprefix(self._PREFIX)}\n" for line in lines)
        return self._id_in(self._run(self.submit_command, script=description))
