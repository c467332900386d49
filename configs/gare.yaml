# RPRBT-2: the generalised equation, which is the default path for index 2.
netlist: ../netlists/ladder2.sp
path: gare
fmax: 10GHz
tol: 1e-3
