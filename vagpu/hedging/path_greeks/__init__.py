"""The guarantees' value and Greeks along real-world scenarios: by nested simulation, or proxy."""
