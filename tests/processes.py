"""Running code in a new Python process."""

import os
import subprocess
import sys


def python(code, **environment):
    """What the code printed. It must end well."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
