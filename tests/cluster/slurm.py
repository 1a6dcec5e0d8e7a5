"""A real Slurm of one node, on loopback, with all its state in a temporary folder."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support import BIN, finish, launcher, needs, running, start, wait_for

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MpiDefault=pmi2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES State=UP
"""
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")


class Slurm:
    def __init__(self, folder):
        own = {name: v for name, v in os.environ.items() if not re.match("SLURM|SBATCH", name)}
        self.env = own | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin"]),
        }

    def call(self, *command, **options):
        return finish(start(command, env=self.env, **options))

    def ask(self, *command, **options):
        result = self.call(*command, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def field(self, job, name):
        return self.ask("squeue", "-h", "--states=all", "-j", job, "-O", f"{name}:200")

    def outcome(self, job):
        """Its last state, and how often it was requeued."""
        wait_for(lambda: self.field(job, "State") in ENDED)
        return self.field(job, "State"), int(self.field(job, "RestartCnt"))


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@contextlib.contextmanager
def one_node_slurm():
    launcher(2)
    with contextlib.ExitStack() as stack:
        # A socket's path must be short, which pytest's own folders are not.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = Slurm(folder)
        programs = ("munged", "slurmctld", "slurmd", "sbatch")
        found = all(shutil.which(name, path=slurm.env["PATH"]) for name in programs)
        needs(found and os.geteuid() == 0, "needs root, and slurmctld slurmd slurm-client munge")
        host = socket.gethostname().partition(".")[0]
        text = CONFIGURATION.format(host=host, ports=_free_ports(), folder=folder)
        (folder / "slurm.conf").write_text(text)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        folder.chmod(0o755)

        def daemon(*command):
            log = stack.enter_context((folder / f"{command[0]}.out").open("w"))
            options = {"env": slurm.env, "stdout": log, "stderr": subprocess.STDOUT}
            return stack.enter_context(running(command, **options))

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        munge = daemon("munged", "--foreground", f"--socket={folder}/munge.sock", *files)
        wait_for((folder / "munge.sock").exists, munge)
        controller = daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(lambda: slurm.call("sinfo", "-h", "-o", "%T").stdout == "idle\n", controller)
        try:
            yield slurm
        finally:
            print((folder / "slurmctld.out").read_text(), (folder / "slurmd.out").read_text())
            slurm.call("scancel", "--me")
            wait_for(lambda: not slurm.ask("squeue", "-h"))
