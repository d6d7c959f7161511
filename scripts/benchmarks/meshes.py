"""meshes.py MODEL ...: find the intervals that models.py records for the casadi.Opti peer.

They are the fewest of 10, 20, 40, ... whose policy is truly within ACCURACY of the optimum and of its limits.
The optimum is epi-ocp's at a tight tolerance, scored like the peer's policy by SciPy.
"""

import sys

import cases
import peer_opti
from ours import policy_of
from truth import score

import ocp

ACCURACY = 1e-4
MESHES = [10 * 2**doublings for doublings in range(8)]

for name in sys.argv[1:]:
    best = ocp.solve(ocp.load(cases.SMALL / f"{name}.toml"), tolerance=1e-6)
    optimum = score(name, policy_of(best)).objective
    print(f"{name}: {optimum:.8g}, {best.status}")
    for intervals in MESHES:
        try:
            found = score(name, peer_opti.solve(name, intervals))
        except RuntimeError:  # how Opti says that IPOPT failed
            print(f"  {intervals} intervals: no solution")
            continue
        error = found.objective / optimum - 1
        print(f"  {intervals} intervals: error {error:.1e}, violation {found.violation:.1e}", flush=True)
        if max(abs(error), found.violation) <= ACCURACY:
            break
