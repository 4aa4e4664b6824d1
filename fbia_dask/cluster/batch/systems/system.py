"""What all batch systems share. dask-jobqueue writes their directives and names their commands.

We call those commands ourselves: dask-jobqueue never asks what became of a job, waits for ever
on a command that hangs, and takes the first digits of a site's banner for the job's number.
"""

import os
import re
import shlex
import shutil
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from fbia_dask.cluster.batch.config import ClusterConfig
from fbia_dask.cluster.jobs.state import JobState
from fbia_dask.errors import InputError, RunError

_ANSWER_SECONDS = 60
# A system that is busy or away, or a limit on how many jobs one may have at a time.
_PASSING = re.compile(
    r"timed? ?out|did not answer|temporar|try again|retry|unable to (contact|send)|communicat|"
    r"\bconnect|not responding|is down|talking to database|standby|zero bytes|inactive or drain|"
    r"Submit\w*Job|maximum (number of|job count)|would exceed|jobs are allowed|job threshold|"
    r"MAX_JOBS|down, drained or reserved",
    re.IGNORECASE,
)
_WRONG = re.compile(r"invalid|unknown|unrecognized|illegal|no such", re.IGNORECASE)


class System(ABC):
    name: ClassVar[str]  # as its users know it
    cluster: ClassVar[Any]  # dask-jobqueue's class
    queue_command: ClassVar[str]
    job_id: ClassVar[str]  # its group finds the job's number in the answer to a submission
    tries_scripts: ClassVar[bool] = False  # whether `check` can show that a script is good

    def __init__(self, config: ClusterConfig) -> None:
        self.config = config
        self.submit_command: str = self.cluster.job_cls.submit_command
        self.cancel_command: str = self.cluster.job_cls.cancel_command

    @abstractmethod
    def script(self, lines: list[str], log: Path) -> str:
        """A job that runs these shell lines in the current folder, with their output in `log`."""

    @abstractmethod
    def states(self, ids: list[str]) -> dict[str, JobState]:
        """The state of each of these jobs. Raises RunError if the system does not answer."""

    def check(self, script: str) -> None:
        for command in (self.submit_command, self.queue_command, self.cancel_command):
            if shutil.which(command) is None:
                raise InputError(
                    f"--cluster needs {self.name}'s {command}, which is not on the PATH. Run this "
                    "on a login node, perhaps after a `module load`. For another batch system, "
                    "set `system` in the cluster file."
                )

    def submit(self, script: str, log: Path) -> str:
        return self._id_in(self._run(self.submit_command, script=script))

    def cancel(self, ids: list[str]) -> None:
        try:
            self._run(self.cancel_command, *ids)
        except RunError:  # which most systems also say of a job that has ended
            if not all(state.is_over for state in self.states(ids).values()):
                raise

    def cancel_lines(self, ids: list[str]) -> str:
        return shlex.join([self.cancel_command, *ids])

    def label(self, job_id: str) -> str:
        return f"{self.name} job {job_id}"

    @staticmethod
    def may_relent(refusal: str, *, script_is_good: bool) -> bool:
        return bool(_PASSING.search(refusal)) or (script_is_good and not _WRONG.search(refusal))

    def _id_in(self, answer: str) -> str:
        if found := re.search(self.job_id, answer, re.MULTILINE):
            return found[1]
        raise RunError(f"{self.submit_command} gave no job number but {answer.strip()!r}")

    def _described(self, **options: object) -> Any:
        """Build dask-jobqueue's object for one job, of which only the script's header is used."""
        config = self.config
        usual = {
            "name": "fbia-worker",
            "job_name": "fbia-worker",
            "cores": config.cores,
            "memory": config.memory,
            "processes": 1,
            "log_directory": None,
            "job_directives_skip": [],
            "job_extra_directives": [],
        }
        return self.cluster.job_cls("SCHEDULER", **usual | options)

    def _header(self, prefix: str, output: str, ours: list[str], **options: object) -> list[str]:
        job = self._described(**options)
        # The user's jobqueue.yaml could send the log elsewhere.
        theirs = [
            line for line in job.job_header.splitlines() if line.split()[1] not in ("-e", "-o")
        ]
        lines = self._unskipped([*theirs, *(f"{prefix} {option}" for option in ours)])
        lines += [f"{prefix} {option}" for option in (output, *self.config.extra_directives)]
        return [job.shebang, *lines]

    def _unskipped(self, lines: list[str]) -> list[str]:
        skips = self.config.skip_directives
        return [line for line in lines if not any(skip in line for skip in skips)]

    def _environment(self) -> dict[str, str]:
        return dict(os.environ)

    def _run(self, *words: str, script: str = "", harmless: str | None = None) -> str:
        """A command's output. It has not failed if all its complaints match `harmless`."""
        try:
            done = subprocess.run(
                words,
                input=script,
                capture_output=True,
                text=True,
                errors="replace",
                env=self._environment(),
                timeout=_ANSWER_SECONDS,
                start_new_session=True,  # Ctrl-C must not lose the number of a submitted job
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"{words[0]} did not answer in {_ANSWER_SECONDS} seconds") from None
        except OSError as error:
            raise RunError(f"{words[0]} could not be run: {error.strerror}") from None
        lines = list(filter(None, map(str.strip, (done.stderr or done.stdout).splitlines())))
        excused = harmless and lines and all(re.search(harmless, line) for line in lines)
        if done.returncode and not excused:
            raise RunError("; ".join(lines) or f"{words[0]} failed without a message")
        return done.stdout
