"""Model predictive control holds a pendulum upright against pushes. Each solve starts from the last one."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import lrambo_casadi

HORIZON, STEPS, PERIOD, MAX_TORQUE = 20, 80, 0.1, 0.8
PUSHES = {35: -0.5, 60: 0.3}  # sudden changes of the angular speed, by step


def advance(state, torque):
    speed = state[1] + PERIOD * (ca.sin(state[0]) + torque)
    return ca.vertcat(state[0] + PERIOD * speed, speed)


measured = ca.SX.sym("measured", 2)
plan = ca.SX.sym("plan", 3, HORIZON)  # Each column holds a torque, and the state that it leads to.
torques, states = plan[0, :], ca.horzcat(measured, plan[1:, :])
nlp = {
    "x": ca.vec(plan),
    "p": measured,
    "f": 10 * ca.sumsqr(states[0, :]) + ca.sumsqr(states[1, :]) + ca.sumsqr(torques),
    "g": ca.vertcat(*(states[:, k + 1] - advance(states[:, k], torques[k]) for k in range(HORIZON))),
}
upper = np.tile([MAX_TORQUE, np.inf, np.inf], HORIZON)


def closed_loop(warm):
    """For each step: the angle, the torque and the iterations."""
    options = {"lrambo": {"print_level": 0, "tol": 1e-6, "keep_memory": warm}}
    solver = lrambo_casadi.nlpsol("controller", "lrambo", nlp, options)
    state, start, record = ca.DM([0.6, 0]), {}, []
    for step in range(STEPS):
        state[1] += PUSHES.get(step, 0)
        result = solver(p=state, lbx=-upper, ubx=upper, lbg=0, ubg=0, **start)
        assert solver.stats()["success"], solver.stats()["return_status"]
        if warm:
            start = {"x0": result["x"], "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
        torque = float(result["x"][0])
        record.append((float(state[0]), torque, solver.stats()["iter_count"]))
        state = advance(state, torque)
    return np.transpose(record)


angle, torque, warm_iterations = closed_loop(warm=True)
*_, cold_iterations = closed_loop(warm=False)
print(f"iterations per step: {warm_iterations.mean():.1f} warm, {cold_iterations.mean():.1f} cold")
print(f"final angle: {angle[-1]:.4f} rad")

times = PERIOD * np.arange(STEPS)
figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
top.plot(times, angle)
top.set(title="A pendulum under MPC, pushed twice", ylabel="angle [rad]")
middle.step(times, torque, where="post")
middle.hlines([-MAX_TORQUE, MAX_TORQUE], 0, times[-1], colors="grey", linestyles=":")
middle.set(ylabel="torque")
bottom.plot(times, warm_iterations, ".-", label="warm")
bottom.plot(times, cold_iterations, ".-", label="cold")
bottom.set(xlabel="time [s]", ylabel="iterations", ylim=(0, None))
bottom.legend(loc="lower left", ncols=2)
figure.savefig("mpc_closed_loop.png")
print("Wrote mpc_closed_loop.png")
