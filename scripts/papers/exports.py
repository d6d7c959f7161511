"""Each named problem's best optimum, as `ocp solve NAME --out solutions/NAME/optimum` writes it,
and the README's figure."""

from common import ROOT, SOLUTIONS, solve

import ocp

for path in sorted((ROOT / "problems").glob("*.toml")):
    solve(ocp.load(path.stem)).save(SOLUTIONS / path.stem / "optimum")
ocp.compare(ocp.load("seihrd")).plot().savefig(SOLUTIONS / "seihrd" / "comparison.png", dpi=100)
