"""How a rule, written once, runs on every backend.

A rule is a plain Python function of floats. It may use `if`, arithmetic, comparisons, other rules, constants, the
fields of dataclasses, and `abs`, `floor`, `min`, `max` and `sqrt`. Those round alike everywhere, so integer
results agree.

- `language` refuses a rule that would mean something else in C++.
- `bind` runs a rule on arrays or on SIMD vectors, by giving it their `min`, `max` and `sqrt`.
- `cuda` prints a rule as CUDA C++.
- `curves` writes a rule for a curve whose form depends on its options.
"""
