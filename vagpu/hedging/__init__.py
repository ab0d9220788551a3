"""Fair value, Greeks, instruments, strategies and their effectiveness."""
