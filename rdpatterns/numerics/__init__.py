"""Newton's method, continuation, and linear and eigenvalue solvers. Knows no model or domain."""
