"""Testing GPU code with no GPU: a virtual GPU under real CuPy, and a check that all backends agree.

The fixture `gpuhist_backend` comes with gpuhist's pytest plugin, and needs no import.
"""

from .backends import Backend, assert_same_on_backends
from .gpu import VirtualGpu, virtual_gpu

__all__ = ["Backend", "VirtualGpu", "assert_same_on_backends", "virtual_gpu"]
