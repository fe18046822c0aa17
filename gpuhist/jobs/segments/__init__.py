"""A long video as segments that are encoded apart, kept as they finish, and then joined.

`split` decides on them, `schedule` says what to do next, `encoding` and `joining` do it, and `store` is their file.
"""
