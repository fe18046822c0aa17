"""The calls of the CUDA runtime and driver that CuPy and FFmpeg make, each under its own name.

Every argument arrives as a 64-bit integer. A call returns None, or an error code.
"""

import ctypes
import struct

from .machine import Fault, Stream, merge
from .native import PINNED, view
from .ptx import Kernel, Module

OUT_OF_MEMORY, NO_DRIVER, NOT_FOUND, NOT_READY, FAULT = 2, 35, 500, 600, 999
NAME = "virtual GPU"
#: Calls that have nothing to do here.
IDLE = [
    *("cudaGetLastError", "cudaEventDestroy", "cudaStreamDestroy", "cudaGraphDestroy", "cudaGraphExecDestroy"),
    *(
        "cuInit",
        "cuModuleUnload",
        "cuFuncSetAttribute",
        "cuCtxSetCurrent",
        "cuCtxPushCurrent_v2",
        "cuCtxPopCurrent_v2",
        "cuCtxDestroy_v2",
    ),
]


def put(address, value, layout="Q"):
    ctypes.memmove(address, struct.pack(layout, value), struct.calcsize(layout))


def low(value):
    """An argument of 32 bits leaves the rest of its register undefined."""
    return value & 0xFFFFFFFF


class Driver:
    def __init__(self, machine):
        self.machine, self._objects, self._text = machine, {}, ctypes.create_string_buffer(1000)
        #: What went wrong in the last call that failed.
        self.fault = ""

    def _keep(self, address, made):
        self._objects[handle := next(self.machine.handles)] = made
        put(address, handle)

    # Devices

    def cudaGetDeviceCount(self, count):
        return put(count, 2, "i") if self.machine.plugged_in else NO_DRIVER

    def cudaDriverGetVersion(self, version):
        put(version, 13000 * self.machine.plugged_in, "i")

    def cudaGetDevice(self, device):
        put(device, self.machine.device, "i")

    def cudaSetDevice(self, device):
        self.machine.local.device = low(device)

    def cudaDeviceGetAttribute(self, value, attribute, _):
        threads, shared, warp, texture_alignment, processors, major, minor = 1, 8, 10, 14, 16, 75, 76
        known = {threads: 1024, shared: 49152, warp: 32, texture_alignment: 512, processors: 128}
        put(
            value, (known | dict(zip((major, minor), self.machine.capability, strict=True))).get(low(attribute), 0), "i"
        )

    def cudaGetDeviceProperties(self, properties, _):
        ctypes.memset(properties, 0, 800)
        put(properties, NAME.encode(), "256s")
        put(properties + 308, 32, "i")  # the size of a warp

    def cudaDeviceCanAccessPeer(self, can, *_):
        put(can, 0, "i")

    def cuCtxGetCurrent(self, context):
        put(context, 1 + self.machine.device)

    def cuCtxCreate_v2(self, context):
        self.cuCtxGetCurrent(context)

    def cudaGetErrorString(self, error):
        """Unlike the others, it returns a text."""
        names = {OUT_OF_MEMORY: "cudaErrorMemoryAllocation: out of memory", NO_DRIVER: "cudaErrorInsufficientDriver"}
        self._text.value = (
            self.fault if low(error) == FAULT else names.get(low(error), f"error {low(error)}")
        ).encode()[:999]
        return ctypes.addressof(self._text)

    def cuGetErrorString(self, error, text):
        put(text, self.cudaGetErrorString(error))

    cudaGetErrorName, cuGetErrorName, cuCtxGetDevice = cudaGetErrorString, cuGetErrorString, cudaGetDevice
    cuDeviceGetAttribute, cudaGetDeviceProperties_v2 = cudaDeviceGetAttribute, cudaGetDeviceProperties
    cuDeviceGetCount, cuDriverGetVersion = cudaGetDeviceCount, cudaDriverGetVersion

    def cuDeviceGet(self, device, index):
        put(device, low(index), "i")

    # Memory

    def cudaMalloc(self, pointer, size):
        address = self.machine.allocate(self.machine.device, size)
        return OUT_OF_MEMORY if address is None else put(pointer, address)

    def cudaHostAlloc(self, pointer, size):
        address = self.machine.allocate(PINNED, size)
        return OUT_OF_MEMORY if address is None else put(pointer, address)

    def cudaFree(self, address):
        if address:
            self.machine.free(address)

    cudaFreeHost, cuMemAlloc_v2, cuMemFree_v2 = cudaFree, cudaMalloc, cudaFree

    def cudaMemGetInfo(self, free, total):
        put(free, max(self.machine.memory - self.machine.used, 0))
        put(total, self.machine.memory)

    def cudaPointerGetAttributes(self, attributes, address):
        region = self.machine.region_of(address)
        kind, device = (0, 0) if region is None else (1, 0) if region == PINNED else (2, region)
        put(attributes, struct.pack("iiQQ", kind, device, address, address), "24s")

    def cudaMemsetAsync(self, address, value, size, stream):
        self.machine.fill(self.machine.stream(stream), address, value & 255, size)

    def cudaMemset(self, address, value, size):
        self.cudaMemsetAsync(address, value, size, 0)

    def cudaMemcpyAsync(self, target, source, size, _, stream):
        self.machine.copy(self.machine.stream(stream), target, source, size)

    def cudaMemcpy(self, target, source, size):
        self.cudaMemcpyAsync(target, source, size, 0, 0)
        self.cudaStreamSynchronize(0)

    def cudaMemcpyPeerAsync(self, target, _, source, __, size, stream):
        self.cudaMemcpyAsync(target, source, size, 0, stream)

    def cudaMemcpyPeer(self, target, _, source, __, size):
        self.machine.wait_for_all(counted=False)
        self.cudaMemcpy(target, source, size)

    def cuMemcpy2DAsync_v2(self, description, stream):
        *sides, width, height = struct.unpack("QQiQQQQ" * 2 + "QQ", view(description, 128).tobytes())
        (source, source_pitch), (target, target_pitch) = (
            (host if kind == 1 else device, pitch) for _, _, kind, host, device, _, pitch in (sides[:7], sides[7:])
        )
        for row in range(height):
            self.cudaMemcpyAsync(target + row * target_pitch, source + row * source_pitch, width, 0, stream)

    # Streams, events and graphs

    def cudaStreamCreateWithFlags(self, stream, flags):
        number = next(self.machine.handles)
        self.machine.streams[number] = Stream(number, self.machine.device, blocking=not flags & 1)
        put(stream, number)

    def cudaStreamCreate(self, stream):
        self.cudaStreamCreateWithFlags(stream, 0)

    def cudaStreamGetDevice(self, stream, device):
        put(device, self.machine.stream(stream).device, "i")

    def cudaStreamSynchronize(self, stream):
        if self.machine.stream(stream).graph is not None:
            raise Fault("a wait while the stream captures")
        self.machine.wait_for(self.machine.stream(stream).clock)

    def cudaDeviceSynchronize(self):
        self.machine.wait_for_all()

    def cudaEventCreate(self, event):
        self._keep(event, {})

    cudaStreamCreateWithPriority, cudaEventCreateWithFlags = cudaStreamCreateWithFlags, cudaEventCreate
    cuStreamSynchronize = cudaStreamSynchronize

    def cudaEventRecord(self, event, stream):
        self._objects[event] = dict(self.machine.stream(stream).clock)

    def cudaEventQuery(self, event):
        return None if self.machine.has_passed(self._objects[event]) else NOT_READY

    def cudaEventSynchronize(self, event):
        self.machine.wait_for(self._objects[event])

    def cudaEventElapsedTime(self, time, start, stop):
        """In pieces of work, for want of a time."""
        put(time, max(self._objects[stop].values(), default=0) - max(self._objects[start].values(), default=0), "f")

    def cudaStreamWaitEvent(self, stream, event):
        merge(self.machine.stream(stream).clock, self._objects[event])

    def cudaStreamIsCapturing(self, stream, status):
        put(status, self.machine.stream(stream).graph is not None, "i")

    def cudaStreamBeginCapture(self, stream):
        self.machine.stream(stream).graph = []

    def cudaStreamEndCapture(self, stream, graph):
        self._keep(graph, self.machine.stream(stream).graph)
        self.machine.stream(stream).graph = None

    def cudaGraphInstantiate(self, executable, graph):
        put(executable, graph)

    cudaGraphInstantiateWithFlags = cudaGraphInstantiate

    def cudaGraphLaunch(self, graph, stream):
        for kind, action in self._objects[graph]:
            self.machine.enqueue(kind, self.machine.stream(stream), action)

    # Kernels

    def cuModuleLoadData(self, module, text):
        self._keep(module, Module(ctypes.string_at(text).decode()))

    def cuModuleGetFunction(self, function, module, name):
        module, name = self._objects[module], ctypes.string_at(name).decode()
        return self._keep(function, Kernel(module, name)) if name in module.functions else NOT_FOUND

    def cuModuleGetGlobal_v2(self, address, _, module, name):
        put(address, self._objects[module].addresses[ctypes.string_at(name).decode()])

    def cuFuncGetAttribute(self, value, attribute):
        put(value, 1024 if low(attribute) == 0 else 0, "i")  # the most threads in a block

    def cuLaunchKernel(self, function, across, down, deep, x, y, z, shared, stream, parameters):
        kernel = self._objects[function]
        addresses = view(parameters, len(kernel.parameters), "u8").tolist() if kernel.parameters else []
        values = [
            view(address, len(buffer)).copy() for address, buffer in zip(addresses, kernel.parameters, strict=True)
        ]
        grid, block = tuple(map(low, (across, down, deep))), tuple(map(low, (x, y, z)))
        self.machine.launch(self.machine.stream(stream), kernel, grid, block, low(shared), values)
