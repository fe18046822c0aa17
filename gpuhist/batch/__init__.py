"""Many files: which go where, who works on them, and how it went."""
