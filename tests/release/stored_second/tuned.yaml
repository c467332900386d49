# The options that won when rprbt tuned buffer_tb.cir. Use: rprbt reduce -c THIS DECK
merge_terminals: 5%
tol: 0.015
fmax: 300GHz
ground_couplings: true
