"""The engine: it prepares a call, and runs it over chunks of frames."""
