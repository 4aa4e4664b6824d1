"""SLURM, which also says why a job waits and how it ended."""

import os
import re
import shlex
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from fbia_dask.cluster.batch.jobqueue import SLURMCluster
from fbia_dask.cluster.batch.systems.system import System
from fbia_dask.cluster.jobs.state import GONE, JobState, describe_exit
from fbia_dask.cluster.runtime.slurm_job import parse_memory, parse_record, parse_time
from fbia_dask.errors import InputError, RunError
from fbia_dask.notices import logger

_ENDS = {
    "CANCELLED": "it was cancelled",
    "COMPLETED": "it ended",
    "DEADLINE": "it missed its deadline",
    "FAILED": "it failed",
    "OUT_OF_MEMORY": "it ran out of memory; raise `memory` in the cluster file",
    "SPECIAL_EXIT": "it failed",
    "TIMEOUT": "it reached its `walltime`",
}
_EVICTIONS = {
    "BOOT_FAIL": "its node did not start",
    "NODE_FAIL": "its node failed",
    "PREEMPTED": "it had to make way for another job",
    "REVOKED": "its cluster gave it up",
}
# Reasons that depend on what a job asks for, and not on the load of the cluster.
_OF_THE_JOB = re.compile(r"Invalid(Account|QOS)|DependencyNeverSatisfied")
_OF_A_PARTITION = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|MaxMemPerLimit|BadConstraints|"
    r"(Account|QOS)NotAllowed|(Assoc|QOS)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+"
)
_OUT_OF_USE = re.compile(r"drain|down|fail|maint|reboot|reserved|\*$")  # * is for not responding
# Filters that would hide our jobs, options that would hide their logs or make them untrackable,
# and all that describes a job in which the driver itself runs.
_MISLEADING = re.compile(
    r"SQUEUE_|SINFO_|SCANCEL_|SRUN_|SBATCH_(ARRAY_INX|ERROR|WAIT)$|"
    r"SLURM_(JOB|STEP|MEM_|CPUS_|CPU_BIND|TRES_|NTASKS|NPROCS|NNODES|TASKS_|DISTRIBUTION|ARRAY_)"
)
# With --clusters, sbatch wraps every cause in this.
_FALSE_BLAME = re.compile(r"There is a problem talking to the database: (.*?)\.\s+Only local[^;]*")


class Slurm(System):
    """A job's id is its number, or NUMBER;CLUSTER where sbatch chose among clusters."""

    name, cluster, queue_command, tries_scripts = "SLURM", SLURMCluster, "squeue", True
    job_id = r"^(?:Submitted batch job )?(\d+(?:(?:;| on cluster )\S+)?)\s*$"

    def script(self, lines: list[str], log: Path) -> str:
        config = self.config
        header = self._header(
            "#SBATCH",
            "--output=" + shlex.quote(str(log).replace("%", "%%")),
            [],
            job_mem=f"{config.memory // 2**20}M",
            walltime=config.walltime,
            queue=config.partition and shlex.quote(config.partition),
            account=config.account and shlex.quote(config.account),
        )
        return "\n".join([*header, "", *lines, ""])

    def check(self, script: str) -> None:
        super().check(script)
        try:
            self._sbatch("--test-only", script)
        except RunError as error:
            if self.may_relent(str(error), script_is_good=False):
                logger.warning(f"SLURM takes no job just now, so the run may wait: {error}")
                return
            if "not available" in str(error) and (states := self._outage()):
                logger.warning(f"All nodes that fit the job are {states}, so the run will wait.")
                return
            asked = [line for line in script.splitlines() if line.startswith("#SBATCH")]
            advice = "Compare the cluster file with what `sinfo` offers. The job asks for:"
            raise InputError(
                "\n    ".join([f"SLURM refuses the worker job: {error}. {advice}", *asked])
            ) from None

    def _outage(self) -> str:
        """The states of the nodes that fit the job, if none of them takes jobs.

        sbatch would queue the job then, but its test answers as it does to a job that is too large.
        """
        config, states = self.config, set()
        named = config.partition or os.environ.get("SBATCH_PARTITION")
        where = [f"--partition={named}"] if named else []
        with suppress(RunError):
            listing = self._run("sinfo", "--noheader", "--Node", "--format=%P %c %m %T", *where)
            for partition, cores, memory, state in re.findall(r"(\S+) (\d+) (\d+) (\S+)", listing):
                fits = int(cores) >= config.cores and int(memory) << 20 >= config.memory
                if fits and (named or partition.endswith("*")):  # which marks the default one
                    states.add(state)
        return " or ".join(sorted(states)) if all(map(_OUT_OF_USE.search, states)) else ""

    def submit(self, script: str, log: Path) -> str:
        return self._id_in(self._sbatch("--parsable", script)).replace(" on cluster ", ";")

    def _sbatch(self, option: str, script: str) -> str:
        """Run sbatch with the directives as arguments too: only those outrank SBATCH_ variables."""
        header = script.partition("\n\n")[0].splitlines()
        asked = [line.removeprefix("#SBATCH") for line in header if line.startswith("#SBATCH")]
        words = [word for line in asked for word in shlex.split(line, comments=True)]
        try:
            return self._run("sbatch", option, *words, script=script)
        except RunError as error:
            raise RunError(_FALSE_BLAME.sub(r"\1", str(error))) from None

    def states(self, ids: list[str]) -> dict[str, JobState]:
        """The state of each of these jobs, from one call of squeue for each cluster."""
        found = {}
        for where, numbers in _by_cluster(ids).items():
            listing = self._run(
                *("squeue", *where, "--noheader", "--all", "--states=all"),
                *("--format=%i|%T|%N|%P|%r", f"--jobs={','.join(numbers)}"),
                harmless="Invalid job id",  # which it says of a job that it has forgotten
            )
            for line in listing.splitlines():
                if len(row := line.strip().split("|", 4)) == 5 and row[0] in numbers:
                    found[numbers[row[0]]] = self._state(where, *row)
        return {job_id: found.get(job_id, GONE) for job_id in ids}

    def _state(
        self, where: tuple[str, ...], job: str, state: str, nodes: str, partitions: str, reason: str
    ) -> JobState:
        coded = f"({state} on {nodes})" if nodes else f"({state})"
        if state == "FAILED" and (status := self._record(where, "job", job).get("ExitCode")):
            code, _, number = status.partition(":")
            return JobState("ended", f"{describe_exit(int(code) or -int(number))} {coded}")
        if state in _ENDS:
            return JobState("ended", f"{_ENDS[state]} {coded}")
        if state in _EVICTIONS:
            return JobState("evicted", f"{_EVICTIONS[state]} {coded}")
        detail = state.lower() + ("" if reason == "None" else f" ({reason})")
        if state in ("RUNNING", "COMPLETING"):  # the latter has yet to show its outcome and its log
            return (
                JobState("starting", "starting")
                if state == "RUNNING"
                else JobState("ending", detail)
            )
        if re.search("launch.failed|env.retrieval.failed|MaxRequeue", reason):
            return JobState("evicted", f"its node could not start it ({reason})")
        if "held" in reason.lower():
            return JobState("held", f"held ({reason}; `scontrol release` frees a job)")
        if _OF_THE_JOB.fullmatch(reason):
            return JobState("stuck", reason)
        if _OF_A_PARTITION.fullmatch(reason):
            # squeue gives the reason of only one partition, and at first often a vague one.
            asked = self._record(where, "job", job)
            limits = [self._exceeded(where, asked, name) for name in partitions.split(",")]
            if all(limits):
                return JobState("stuck", f"{reason} ({'; '.join(limits)})")
            if len(limits) == 1:
                return JobState("stuck", reason)
        return JobState("waiting", detail)

    def _exceeded(self, where: tuple[str, ...], job: dict[str, str], partition: str) -> str:
        """The partition's limit that the job is known to exceed, if any."""
        limits = self._record(where, "partition", partition)
        for asked, limit, parse in (
            ("TimeLimit", "MaxTime", parse_time),
            ("MinMemoryNode", "MaxMemPerNode", parse_memory),
        ):
            most = parse(limits.get(limit, ""))
            if most and (parse(job.get(asked, "")) or 0) > most:
                return f"{partition} has {limit}={limits[limit]}"
        return ""

    def _record(self, where: tuple[str, ...], kind: str, name: str) -> dict[str, str]:
        with suppress(RunError):
            return parse_record(self._run("scontrol", *where, "--oneliner", "show", kind, name))
        return {}

    def cancel(self, ids: list[str]) -> None:
        for where, numbers in _by_cluster(ids).items():
            self._run("scancel", *where, "--quiet", *numbers)

    def cancel_lines(self, ids: list[str]) -> str:
        groups = _by_cluster(ids).items()
        return "; ".join(shlex.join(["scancel", *where, *numbers]) for where, numbers in groups)

    def label(self, job_id: str) -> str:
        return super().label(job_id.replace(";", " of cluster "))

    def _environment(self) -> dict[str, str]:
        return {name: value for name, value in os.environ.items() if not _MISLEADING.match(name)}


def _by_cluster(ids: list[str]) -> dict[tuple[str, ...], dict[str, str]]:
    """The option that names a cluster, and the ids of its jobs by their numbers."""
    groups: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for job_id in ids:
        number, _, cluster = job_id.partition(";")
        groups[(f"--clusters={cluster}",) if cluster else ()][number] = job_id
    return groups
