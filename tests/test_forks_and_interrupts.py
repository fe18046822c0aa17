"""A fork in the middle of another thread's first call, and Ctrl-C in the middle of a kernel."""

import os
import signal
import threading
import time

import pytest

from gpuhist.backends import threads

from .files.tools import clip
from .processes import python

#: Holds a thread's first call at the import of a module, or in the compiler, and forks just then.
FORK = """
import os, signal, sys, threading, time, warnings, numpy as np, gpuhist
warnings.simplefilter("ignore")
os.chdir({folder!r})
x = np.arange(64 * 64, dtype=np.uint8).reshape(64, 64)
pipeline, reached = gpuhist.Pipeline("log", 5, backend="cpu"), threading.Event()

def hold(event, arguments):
    subject = arguments[0] if event == "import" else str(arguments[0]) if event == "open" else ""
    if not reached.is_set() and {subject!r} in subject and threading.current_thread() is not threading.main_thread():
        reached.set()
        time.sleep(0.5)

sys.addaudithook(hold)
thread = threading.Thread(target=lambda: {call})
thread.start()
assert reached.wait(60)
if not (child := os.fork()):
    signal.alarm(60)
    {call}
    os._exit(0)
thread.join()
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize(
    ("call", "subject"),
    [
        ("gpuhist.log(x, backend='cpu')", "numba.core"),
        ("gpuhist.log(x, backend='cpu')", "look_up"),  # the kernel's file in the cache, read under the compiler's lock
        ("pipeline(x)", "numba.core"),
        ("gpuhist.homomorphic(x, backend='numpy')", "scipy.fft._"),
        ("gpuhist.pseudocolor(x, 'jet', backend='numpy')", "matplotlib.colors"),
        ("gpuhist.enhance_file('in.png', f'{os.getpid()}.tif', backend='numpy')", "imagecodecs._"),
        ("gpuhist.enhance_file('in.png', f'{os.getpid()}.jpg', backend='numpy')", "PIL.Image"),
        ("gpuhist.enhance_file('in.mp4', f'{os.getpid()}.mp4', backend='numpy')", "av.video"),
    ],
)
def test_a_child_forked_during_a_first_call_can_make_that_call(tmp_path, call, subject):
    if "enhance_file" in call:
        clip(tmp_path / "in.mp4")
        clip(tmp_path / "in.png", "-frames:v", "1")
    assert python(FORK.format(folder=str(tmp_path), call=call, subject=subject)) == "0"


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="this system cannot signal a thread")
@pytest.mark.parametrize("interrupts", [1, 3])
@pytest.mark.parametrize("caller_is_busy", [False, True])
def test_no_worker_writes_after_an_interrupted_call(interrupts, caller_is_busy):
    written, started, raised = [], threading.Event(), threading.Event()

    def kernel(part, parts):
        if threading.current_thread() is threading.main_thread():
            assert started.wait(60)
            time.sleep(60 * caller_is_busy)
            return
        started.set()
        for _ in range(interrupts):
            time.sleep(0.05)
            if not raised.is_set():
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        time.sleep(0.1)
        written.append(part)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread takes signals")
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threads.run_parts(kernel, 2)
        raised.set()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert written == [1]
