"""Finding a device, moving frames to it, and launching kernels."""
