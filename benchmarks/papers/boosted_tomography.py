"""Three-qubit process tomography by boosting rounds (Nandhan, Khademi and Silveti-Falls, 5.2).

The iterates bounce from step to step, so a run is judged by its mean fidelity over its last 100
steps. The means over the even and the odd ones show the size of the bounce.
"""

import numpy as np
from scipy.stats import unitary_group

import condgrad as cg
from benchmarks.papers.boosted_logistic import verdict
from benchmarks.papers.common import Experiment

N_STEPS, WINDOW = 1000, 100
METHODS = {
    "1 round": cg.methods.get("boosted", max_rounds=1),
    "2 rounds": cg.methods.get("boosted", max_rounds=2),
    "5 rounds": cg.methods.get("boosted", max_rounds=5),
    "1, adaptive": cg.methods.get("boosted", max_rounds=1, adaptive=True),
    "5, adaptive": cg.methods.get("boosted", max_rounds=5, adaptive=True),
}


def last_infidelities(task, method, gate):
    seen = []
    cg.solve(task, method, tol=0, max_iter=N_STEPS, callback=lambda at: seen.append(at.x))
    return [1 - cg.problems.process_fidelity(x, gate) for x in seen[-WINDOW:]]


def main():
    experiment = Experiment(__doc__)
    gates = [unitary_group.rvs(8, random_state=seed) for seed in range(experiment.seeds)]
    for noise in (0.0, 0.01, 0.05, 0.1):
        measured = [
            cg.problems.simulate_tomography(gate, noise=noise, seed=seed)
            for seed, gate in enumerate(gates)
        ]
        cases = list(zip(map(cg.problems.process_tomography, measured), gates, strict=True))
        print(f"\nnoise {noise}: 1 - fidelity, as the median over the gates", flush=True)
        means = {}
        for name, method in METHODS.items():
            found = np.array([last_infidelities(task, method, gate) for task, gate in cases])
            means[name] = found.mean(axis=1)
            odd, even = (np.median(found[:, first::2].mean(axis=1)) for first in (0, 1))
            rival = "1, adaptive" if "adaptive" in name else "1 round"
            outcome = "" if name == rival else f"{verdict(means[name], means[rival])} against one"
            print(
                f"  {name:<12}{np.median(means[name]):8.1e} odd{odd:8.1e} even{even:8.1e} {outcome}"
            )
        best = [1 - cg.problems.process_fidelity(cg.solve(task).x, gate) for task, gate in cases]
        print(f"  {'auto':<12}{np.median(best):8.1e}")


if __name__ == "__main__":
    main()
