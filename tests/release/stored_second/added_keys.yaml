# Every key that the second release added.
netlist: buffer_tb.cir
rise_time: 100ps
sources: keep
ground_couplings: true
merge_terminals: 1%
follow_includes: true
scheduler: null
outputs: [added/]
report: added.json
quiet: true
