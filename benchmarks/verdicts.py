"""Whether the verdict `converged` is true, on the machines of the learning benchmark.

It asks for the verdict after every trial. A row has a letter for each: C converged, . learning,
L limit, X scale, S start, T timing, s stalled and D diverged. Errors are in floors, and a run's
final error is the median of its last 5 trials.

On three machines the floor is not noise, since a limit or the start leaves it even with the ideal
input. There `converged` would be false, so the second share is given with and without them.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product

import numpy as np
from learning import FLOOR_SEED, LAST, TRIALS, experiment
from machines import MACHINES
from machines.machine import rms
from threadpoolctl import threadpool_limits
from timing import finish, verdict

import hilctl

FAR, NEAR, SHARE = 3.0, 1.2, 0.9
FLOOR_REPEATS = ("i-away", "i-step", "i-trapezoid")
TOPICS = ("converged", "learning", "limit", "scale", "start", "timing", "stalled", "diverged")
LETTERS = dict(zip(TOPICS, "C.LXSTsD", strict=True))


def judged(case: tuple[str, int]) -> tuple[list[float], list[str]]:
    """Each trial's error, and the verdict after it."""
    name, seed = case
    machine, floor = MACHINES[name](seed), MACHINES[name](FLOOR_SEED).floor(TRIALS - 1)
    errors, topics = [], []
    with hilctl.Run.create(experiment(machine)) as run:
        for trial in range(TRIALS):
            y = machine.measure(run.ask(), trial)
            with suppress(hilctl.RunStopped):
                run.tell(y)
            errors.append(rms(machine.reference - y) / floor)
            topics.append(run.verdict().topic)
    return errors, topics


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="machines, or how their names begin")
    parser.add_argument("--seeds", type=int, default=3, help="how many (3)")
    parser.add_argument("--first-seed", type=int, default=200, help="(200)")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    chosen = parser.parse_args()
    names = [name for name in MACHINES if name.startswith(tuple(chosen.names) or "")]
    cases = list(product(names, range(chosen.first_seed, chosen.first_seed + chosen.seeds)))
    if not cases:
        parser.error(f"there is nothing to run. The machines are: {', '.join(MACHINES)}.")
    converged, near = [0.0], []
    with ProcessPoolExecutor(chosen.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for (name, seed), (errors, topics) in zip(cases, pool.map(judged, cases), strict=True):
            final, letters = np.median(errors[-LAST:]), "".join(LETTERS[each] for each in topics)
            print(f"{name:<17} {seed}  {letters}  final {final:.3g}", flush=True)
            converged += [
                e for e, topic in zip(errors, topics, strict=True) if topic == "converged"
            ]
            if final < NEAR:
                near.append((name, topics[-1] == "converged"))
    print(
        f"\nOf {len(near)} runs that end under {NEAR}, {sum(ok for _, ok in near)} are converged."
    )
    verdict("the largest error that was called converged", max(converged), most=FAR)
    if said := [ok for name, ok in near if name not in FLOOR_REPEATS]:
        verdict("the share called converged, where the floor is noise", np.mean(said), least=SHARE)
    finish()


if __name__ == "__main__":
    main()
