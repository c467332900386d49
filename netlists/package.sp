* Two neighbouring signals of a wire-bond package: die pads, bond wires, 15 mm of
* coupled substrate trace, and solder balls. The values are invented.
.subckt package die_a die_b ball_a ball_b
Cpad_a die_a 0 80f
Cpad_b die_b 0 80f
Rwire_a die_a wire_a 0.12
Rwire_b die_b wire_b 0.13
Lwire_a wire_a finger_a 1.1n
Lwire_b wire_b finger_b 1.2n
Kwire Lwire_a Lwire_b 0.35
Xtrace finger_a finger_b via_a via_b trace_15mm
Lvia_a via_a ball_a 0.25n
Lvia_b via_b ball_b 0.25n
Cball_a ball_a 0 150f
Cball_b ball_b 0 150f
.ends package

.subckt trace_15mm a1 b1 a2 b2
X1 a1 b1 p1 q1 trace_1mm
X2 p1 q1 p2 q2 trace_1mm
X3 p2 q2 p3 q3 trace_1mm
X4 p3 q3 p4 q4 trace_1mm
X5 p4 q4 p5 q5 trace_1mm
X6 p5 q5 p6 q6 trace_1mm
X7 p6 q6 p7 q7 trace_1mm
X8 p7 q7 p8 q8 trace_1mm
X9 p8 q8 p9 q9 trace_1mm
X10 p9 q9 p10 q10 trace_1mm
X11 p10 q10 p11 q11 trace_1mm
X12 p11 q11 p12 q12 trace_1mm
X13 p12 q12 p13 q13 trace_1mm
X14 p13 q13 p14 q14 trace_1mm
X15 p14 q14 a2 b2 trace_1mm
.ends trace_15mm

.subckt trace_1mm a1 b1 a2 b2
X1 a1 b1 p1 q1 trace_100um
X2 p1 q1 p2 q2 trace_100um
X3 p2 q2 p3 q3 trace_100um
X4 p3 q3 p4 q4 trace_100um
X5 p4 q4 p5 q5 trace_100um
X6 p5 q5 p6 q6 trace_100um
X7 p6 q6 p7 q7 trace_100um
X8 p7 q7 p8 q8 trace_100um
X9 p8 q8 p9 q9 trace_100um
X10 p9 q9 a2 b2 trace_100um
.ends trace_1mm

* Rskin across Lskin makes the loss rise with frequency.
.subckt trace_100um a1 b1 a2 b2
Ra a1 ra 4m
Rb b1 rb 4m
Lskin_a ra sa 2p
Lskin_b rb sb 2p
Rskin_a ra sa 60m
Rskin_b rb sb 60m
La sa a2 33p
Lb sb b2 33p
Kab La Lb 0.2
Ca a2 0 11f
Cb b2 0 11f
Cab a2 b2 1.5f
.ends trace_100um
