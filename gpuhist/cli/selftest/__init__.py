"""The checks of `gpuhist doctor --selftest`."""
