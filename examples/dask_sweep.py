"""A parameter sweep on Dask: the sag of a hanging chain for several lengths, from one solver."""

import casadi as ca
import numpy as np
from dask.distributed import Client, LocalCluster

import lrambo_casadi

LINKS = 20


def build_solver():
    """The chain hangs from (0, 0) and (1, 0), and minimises its potential energy."""
    joints, length = ca.SX.sym("joints", 2, LINKS - 1), ca.SX.sym("length")
    links = ca.diff(ca.horzcat(ca.DM([0, 0]), joints, ca.DM([1, 0])), 1, 1)
    stretch = ca.sum1(links**2).T * (LINKS / length) ** 2
    nlp = {"x": ca.vec(joints), "p": length, "f": ca.sum2(joints[1, :]), "g": stretch}
    return lrambo_casadi.nlpsol("chain", "lrambo", nlp, {"lrambo.print_level": 0})


def sag(solver, length):
    """Runs on a worker, which gets the solver as a pickle."""
    along = np.linspace(0, 1, LINKS + 1)[1:-1]
    parabola = np.column_stack((along, along * (along - 1)))
    result = solver(x0=parabola.ravel(), p=length, ubg=1)
    return -float(ca.mmin(result["x"][1::2])), solver.stats()["return_status"]


# Dask's workers import this file, so the sweep must not start on import.
if __name__ == "__main__":
    solver, lengths = build_solver(), np.linspace(1.1, 2.5, 8)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        answers = client.gather([client.submit(sag, solver, length) for length in lengths])
    print("length     sag  status")
    for length, (depth, status) in zip(lengths, answers, strict=True):
        print(f"{length:6.2f}  {depth:6.4f}  {status}")
