"""A CPU's back end: functions traced by JAX, written out as LLVM and compiled in this process.

A traced function is of one contract in one scenario. Here it runs in each lane of a vector: over
scenarios in a walk (`nest`), and over contracts before one (`by_contract`).
"""
