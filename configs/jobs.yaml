# Every example at once: rprbt run configs/jobs.yaml --jobs 2
defaults:
  outputs: ["../build/jobs/{stem}.sp"]
  report: "../build/jobs/{stem}.json"
jobs:
  - netlist: ../netlists/ladder*.sp
  - netlist: ../netlists/package.sp
    tol: 1e-4
  - config: grid.yaml
