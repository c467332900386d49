# RPRBT-1: the algebraic Riccati equation, which is the default path for index 1.
netlist: ../netlists/ladder1.sp
path: are
fmax: 10GHz
tol: 1e-3
