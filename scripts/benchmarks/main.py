"""Time epi-ocp beside its peers. Each run is a fresh process; contenders take turns; the median counts."""

import argparse
import os
import platform
from importlib.metadata import version

from sections import SECTIONS
from timing import Bench

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument(
    "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all"
)
parser.add_argument("--repeats", type=int, default=7, help="7 by default; slow jobs get 3 at most")
parser.add_argument("--time-limit", type=float, default=120, help="for each job, in seconds; 120 by default")
parser.add_argument("--yapss", action="store_true", help="race YAPSS too")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"found {', '.join(unknown)}; expected any of {', '.join(SECTIONS)}")
if not (arguments.repeats > 0 and arguments.time_limit > 0):
    parser.error("expected --repeats and --time-limit above 0")

software = f"Python {platform.python_version()}, CasADi {version('casadi')}"
print(f"{platform.machine()}, {os.cpu_count()} cores, {software}")
bench = Bench(arguments.repeats, arguments.time_limit, arguments.yapss)
for name, section in SECTIONS.items():
    if name in (arguments.sections or SECTIONS):
        section(bench)
