"""The cores that a job of Grid Engine, PBS or LSF has here. Many sites do not enforce them."""

import os
from contextlib import suppress
from pathlib import Path


def job_slots() -> int | None:
    """The job's cores on its first host, where its script runs. It is None outside such a job."""
    given = os.environ
    counts = [given.get("NSLOTS"), given.get("LSB_DJOB_NUMPROC")]  # on all hosts together
    counts += given.get("LSB_MCPU_HOSTS", "").split()[1:2]  # HOST COUNT HOST COUNT ...
    with suppress(KeyError, OSError):
        counts += Path(given["PE_HOSTFILE"]).read_text().split()[1:2]  # HOST COUNT QUEUE ...
    if "PBS_JOBID" in given:  # Torque sets the first, and PBS Professional the second
        counts.append(given.get("PBS_NUM_PPN") or given.get("NCPUS"))
    return min((int(count) for count in counts if count and count.isdecimal()), default=0) or None
