"""A video as a stream of small stages: `stream.py` joins them, and `file.py` adds a writer."""
