"""The regressions of the thesis's chapter 2."""

from dataclasses import asdict, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, signal

import hilctl
from hilctl.plugin import Array
from hilctl_plants.ejet.shots import Shots
from hilctl_sims.ejet.automaton import slewed
from hilctl_sims.ejet.physics import Printer, meniscus

_SUBSTEPS = 5


def fit_build_up(printer: Printer, shots: list[Shots]) -> Printer:
    """c_rI and c_δE, by the flow's mean RMS error: the thesis's mesh, coarser, and then refined."""
    step, cases = shots[0].ts / _SUBSTEPS, []
    for pulse in shots:
        ends = pulse.stage(printer.h_critical)[:, 0]
        # At the middle of each step, which the amplifier's ramp makes matter.
        voltage = slewed(printer, pulse.voltage(printer.low_voltage, step / 2), step / 2)[::2]
        inside = np.arange(ends.max()) < ends[:, None]
        cases.append((voltage[: _SUBSTEPS * ends.max()], pulse.flow[:, : ends.max()], inside))

    def error(guess: Any) -> float:
        values = asdict(printer) | {"c_ri": guess[0], "c_de": guess[1]}
        model, errors = _build_up(step).with_parameters(values), []
        for voltage, flow, inside in cases:
            squares = (flow - model.simulate(voltage)[::_SUBSTEPS, 0]) ** 2
            errors += np.sqrt(squares.mean(axis=1, where=inside)).tolist()
        return float(np.nan_to_num(1e12 * np.mean(errors), nan=np.inf))

    with np.errstate(all="ignore"):
        start = min(product(np.geomspace(3, 35, 10), np.linspace(0.3, 0.6, 7)), key=error)
        c_ri, c_de = optimize.minimize(error, start, method="Nelder-Mead").x.tolist()
    return replace(printer, c_ri=c_ri, c_de=c_de)


def fit_jet_flow(printer: Printer, pulse: Shots) -> dict[str, float]:
    """The second-order model of Q while jetting, in continuous time."""
    first, last = _median(pulse.stage(printer.h_critical))
    u = (pulse.voltage(printer.low_voltage) ** 2 - pulse.height**2)[first:last]
    flow = pulse.flow.mean(axis=0)[first:last]
    q_f = float(np.interp(pulse.width / pulse.ts - first, np.arange(len(flow)), flow))
    (a1, a0, b), settled = refined_flow_model(flow, u, q_f)
    poles = np.log(np.roots([1, -a1, -a0]).astype(complex)) / pulse.ts
    a_q1, a_q0 = poles.sum().real, -poles.prod().real
    return {"a_q1": a_q1, "a_q0": a_q0, "b_q": b * a_q0 / (a1 + a0 - 1), "q_f": settled}


def fit_jet_tip(printer: Printer, pulse: Shots) -> dict[str, float]:
    """The delayed first-order model of h while jetting, made to end at 0.95 h* or above."""
    first, last = _median(pulse.stage(printer.h_critical))
    released = _median(pulse.stage(printer.h_n + printer.contact))[1]
    delay = max(released - 1 - round(pulse.width / pulse.ts), 0)
    u = np.pad(pulse.voltage(printer.low_voltage) ** 2 - pulse.height**2, (delay, 0))
    span, dh = pulse.height**2 - printer.low_voltage**2, pulse.h - printer.h_n
    # The input's edge falls somewhere within a sample, so the steps around it are left out.
    k = np.arange(first, last - 1)
    k = k[np.abs(k + 0.5 - pulse.width / pulse.ts - delay) > 1.5]
    # With u in units of the pulse, the second coefficient is a length, like the states.
    before = np.column_stack([dh[:, k].ravel(), np.tile(u[k] / span, len(dh))])
    after, least = dh[:, k + 1].ravel(), printer.h_n - 0.95 * printer.h_critical
    a, b = _regress(before, after)
    if a * least + b > least:  # then the constrained optimum lies on the constraint
        [a] = _regress(before @ [[1], [-least]], after - least * before[:, 1])
        b = least * (1 - a)
    if not 0 < a < 1:
        raise hilctl.InputError(f"the tip's motion at {pulse.height:g} V fits no stable model.")
    a_h0 = np.log(a) / pulse.ts
    return {"a_h0": a_h0, "b_h": b / span * a_h0 / (a - 1), "delay": delay * pulse.ts}


def fit_stages(printer: Printer, pulse: Shots) -> dict[str, float]:
    """t_c, t_r, and the flow's coefficients in contiguity and apart from it."""
    t_c, t_r = _median(pulse.stage(printer.h_n + printer.contact))
    u, flow = (
        pulse.voltage(printer.low_voltage) ** 2 - printer.low_voltage**2,
        pulse.flow.mean(axis=0),
    )
    found = {"t_c": t_c * pulse.ts, "t_r": t_r * pulse.ts}
    for stage, k in [("apart", np.arange(t_c)), ("contiguous", np.arange(t_c, t_r))]:
        coefficients = _regress(np.column_stack([flow[k + 1], flow[k], u[k]]), flow[k + 2])
        found |= dict(zip([f"a1_{stage}", f"a2_{stage}", f"b_{stage}"], coefficients, strict=True))
    return found


def fit_deposition(printer: Printer, shots: list[Shots]) -> dict[str, float]:
    """b_Qd, ψ₀ and ψ₁, which hold for every pulse."""
    depth, ejected, deposited, means = printer.h_n + printer.contact, [], [], []
    for pulse in shots:
        for h, volume, droplet, (t_c, t_r) in zip(
            pulse.h, pulse.volume, pulse.droplet_volume, pulse.stage(depth), strict=True
        ):
            # The jet lands between two frames, and the reset depends on the volume at that moment.
            landing = np.interp(depth, h[[t_c, t_c - 1]], volume[[t_c, t_c - 1]])
            # Q_d = b Q, integrated: differences of measured volumes would be mostly noise.
            inside = slice(t_c + 1, max(t_r - 1, t_c + 2))
            ejected += (volume[inside] - volume[inside].mean()).tolist()
            deposited += droplet[inside].tolist()
            means.append([landing, volume[inside].mean(), droplet[inside].mean()])
    [b_qd] = _regress(np.array(ejected)[:, None], np.array(deposited))
    landing, volume, droplet = np.array(means).T
    reset = droplet - b_qd * (volume - landing)
    psi0, psi1 = _regress(np.column_stack([landing, np.ones(len(landing))]), reset)
    return {"b_qd": b_qd, "psi0": psi0, "psi1": psi1}


def refined_flow_model(flow: Array, u: Array, offset: float) -> tuple[list[float], float]:
    """ã₁, ã₀ and b̃, and the flow about which they hold.

    Noise in the regressors biases least squares, so that only starts a fit of the simulated flow.
    """
    size, drive = np.abs(flow).max(), np.abs(u).max() or 1.0
    q, v = (flow - offset) / size, u / drive

    def misfit(guess: Array) -> Array:
        a1, a0, b, shift, *initial = guess
        return signal.lfilter([0, 0, b], [1, -a1, -a0], v, zi=initial)[0] + shift - q

    a1, a0, b = _regress(np.column_stack([q[1:-1], q[:-2], v[:-2]]), q[2:])
    a1, a0, b, shift, *_ = optimize.least_squares(misfit, [a1, a0, b, 0, q[0], q[1] - a1 * q[0]]).x
    return [a1, a0, b * size / drive], offset + shift * size


def _regress(columns: Array, target: Array) -> list[float]:
    """The columns are scaled first: picolitres stand beside squared kilovolts."""
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1.0
    return (np.linalg.lstsq(columns / sizes, target)[0] / sizes).tolist()


def _median(stages: Array) -> list[int]:
    return np.rint(np.median(stages, axis=0)).astype(int).tolist()


@cache
def _build_up(step: float) -> hilctl.Model:
    return hilctl.Model.from_continuous(
        lambda t, x, u, p: meniscus(p["h_eq"] + x[0], x[1], u, p["c_de"], p),
        lambda t, x, u, p: x[1],
        [0.0, 0.0],
        step,
        asdict(Printer()),
    )
