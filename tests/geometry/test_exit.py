"""A program under MPI ends, whatever each rank's garbage collector has left."""

import subprocess
import sys

from command import ENVIRONMENT

PROGRAM = """
import gc
import firedrake as fd
import fdinverse as fdi

problem = fdi.Problem(fd.UnitIntervalMesh(4), data=fdi.Field(1), penalty=fdi.L2())
fdi.solve(problem, alpha=1, tolerance=0.5)
del problem
for _ in range(5):
    gc.collect()
    fd.PETSc.garbage_cleanup()
kept = fd.PETSc.Vec().createMPI(4, comm=fd.COMM_WORLD)
if fd.COMM_WORLD.rank:
    kept.destroy()
"""


def test_an_object_that_one_rank_keeps_does_not_hold_it_up():
    command = ["mpiexec", "--timeout", "120", "-n", "2", sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
