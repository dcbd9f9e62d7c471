"""The results of the thesis's chapter 4 and appendix: python examples/thesis/cart_pendulum.py"""

import numpy as np

import hilctl


def curve(name: str, **overrides: object) -> str:
    records = hilctl.run(hilctl.Experiment.load(name, overrides))
    return "  ".join(f"{record.nrmse:.2g}" for record in records)


if __name__ == "__main__":
    forced = hilctl.Experiment.load("cart-pendulum", {"law.kind": "nilc", "law.force": True})
    model, r = forced.model, forced.reference
    nudges = 1e-6 * np.eye(len(r))[:-2]
    columns = [(model.simulate(u, r) - model.simulate(-u, r))[2:, 0] for u in nudges]
    print(f"Condition number of the lifted Jacobian: {np.linalg.cond(columns):.0e}")
    with hilctl.Run.create(forced) as run, forced.connect() as plant:
        run.step(plant)
        print(f"NILC's first input reaches {np.abs(run.ask()).max():.0e} m")

    for iterations in (1, 2, None):
        law = {"law.kind": "inverse", "law.picard_iterations": iterations, "plant.kind": "sim"}
        print(f"Stable inversion, Picard iterations {iterations}:", end=" ")
        print(curve("cart-pendulum", trials=1, **law))
    print("ILILC with noise:", curve("cart-pendulum", trials=5))

    for law in ("p-type", "ililc"):
        settings = {"law.kind": law, "guard.enabled": False}
        print(f"unstable-zero, {law}:", curve("unstable-zero", trials=6, **settings))
