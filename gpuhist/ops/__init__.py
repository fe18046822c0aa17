"""The operations, one family a file. Each is written once, against the primitives of a backend."""
