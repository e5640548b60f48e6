OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[1] c;
h q[1];
cx q[1], q[0];
cx q[1], q[0];
h q[1];
c[0] = measure q[1];
