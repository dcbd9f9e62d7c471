"""A positioning stage with friction, for the EMPS benchmark (Janot, Gautier and Brunot, 2019).

hilctl identify DATA_EMPS.mat --input vir --output qm --model examples/emps.py:build --out emps.toml
"""

import casadi

import hilctl

NEWTONS_PER_VOLT = 35.15065188248547


def build() -> hilctl.Model:
    def derivative(t, x, u, p):
        friction = p["viscous"] * x[1] + p["coulomb"] * casadi.sign(x[1])
        return [x[1], (NEWTONS_PER_VOLT * u[0] - friction - p["offset"]) / p["mass"]]

    guesses = {"mass": 50.0, "viscous": 100.0, "coulomb": 10.0, "offset": 0.0}
    return hilctl.Model.from_continuous(derivative, lambda t, x, u, p: x[0], [0, 0], 0.001, guesses)
