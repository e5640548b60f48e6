OPENQASM 3.0;
include "stdgates.inc";
qubit[6] q;
bit[3] c;
x q[0];
c[0] = measure q[0];
c[1] = measure q[1];
c[2] = measure q[2];
