* One row of the power grid: a rail of 16 nodes, each with its decoupling and a
* strap to the next row.
.subckt row a1 a2 a3 a4 a5 a6 a7 a8 a9 a10 a11 a12 a13 a14 a15 a16
+ b1 b2 b3 b4 b5 b6 b7 b8 b9 b10 b11 b12 b13 b14 b15 b16
X1 a1 a2 b1 cell
X2 a2 a3 b2 cell
X3 a3 a4 b3 cell
X4 a4 a5 b4 cell
X5 a5 a6 b5 cell
X6 a6 a7 b6 cell
X7 a7 a8 b7 cell
X8 a8 a9 b8 cell
X9 a9 a10 b9 cell
X10 a10 a11 b10 cell
X11 a11 a12 b11 cell
X12 a12 a13 b12 cell
X13 a13 a14 b13 cell
X14 a14 a15 b14 cell
X15 a15 a16 b15 cell
X16 a16 edge b16 cell
.ends row

.subckt cell here east south
Rrail here east 45m
Rstrap here south 30m
Resr here decap 0.4
Cdecap decap 0 12p
.ends cell
