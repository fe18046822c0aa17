"""The calls of the CUDA runtime and driver that CuPy and FFmpeg make, each under its own name.

Every argument arrives as a 64-bit integer. A call returns None, or an error code.
"""

import ctypes
import struct
import threading
from pathlib import Path
from typing import Any

from .arguments import check_against_ptx
from .kernel import SHARED_LIMIT, Kernel
from .machine import GLOBAL, RELAXED, THREAD_LOCAL, Capture, Fault, Machine, Stream, merge
from .native import PINNED, view
from .ptx import Module

OUT_OF_MEMORY, NO_DRIVER, NOT_FOUND, NOT_READY, FAULT = 2, 35, 500, 600, 999
NAME = "virtual GPU"
#: Calls that have nothing to do here.
IDLE = (
    "cudaGetLastError", "cudaEventDestroy", "cudaStreamDestroy", "cudaGraphDestroy", "cudaGraphExecDestroy",
    "cudaGraphUpload", "cudaProfilerStart", "cudaProfilerStop", "cuInit", "cuModuleUnload", "cuCtxDestroy_v2",
)  # fmt: skip
_PROCESSORS, _MOST_SHARED = 128, 99 * 1024
#: By CUDA's numbers: the limits of blocks and grids, shared and constant memory, the warp, registers, the alignment of
#: textures, the processors and their threads, unified addresses, and the shared memory that can be asked for.
_ATTRIBUTES = {
    1: 1024, 2: 1024, 3: 1024, 4: 64, 5: 2**31 - 1, 6: 65535, 7: 65535, 8: SHARED_LIMIT, 9: 65536, 10: 32, 12: 65536,
    14: 512, 16: _PROCESSORS, 39: 1536, 41: 1, 81: _MOST_SHARED + 1024, 97: _MOST_SHARED,
}  # fmt: skip
_MAJOR, _MINOR = 75, 76
#: Attributes of a function.
_MOST_THREADS, _STATIC_SHARED, _DYNAMIC_SHARED = 0, 1, 8
_ANY_MODE = GLOBAL, THREAD_LOCAL, RELAXED


def put(address: int, value: object, layout: str = "Q") -> None:
    ctypes.memmove(address, struct.pack(layout, value), struct.calcsize(layout))


def low(value: int) -> int:
    """An argument of 32 bits leaves the rest of its register undefined."""
    return value & 0xFFFFFFFF


class Driver:
    def __init__(self, machine: Machine, version: int) -> None:
        """`version` is CUDA's, as in 13000."""
        self.machine, self._objects = machine, dict[int, Any]()
        self._name, self._text = ctypes.create_string_buffer(100), ctypes.create_string_buffer(2000)
        #: What went wrong in the last call that failed.
        self.fault, self.version = "", version

    def _keep(self, address: int, made: object) -> None:
        self._objects[handle := next(self.machine.handles)] = made
        put(address, handle)

    # Devices

    def cudaGetDeviceCount(self, count: int) -> int | None:
        if not self.machine.plugged_in:
            return NO_DRIVER
        put(count, 2, "i")
        return None

    def cudaDriverGetVersion(self, version: int) -> None:
        put(version, self.version if self.machine.plugged_in else 0, "i")

    def cudaRuntimeGetVersion(self, version: int) -> None:
        put(version, self.version, "i")

    def cudaGetDevice(self, device: int) -> None:
        put(device, self.machine.device, "i")

    def cudaSetDevice(self, device: int) -> None:
        if low(device) > 1:
            raise Fault(f"there is no device {low(device)}, but only 0 and 1")
        self.machine.local.device = low(device)

    def cudaDeviceGetAttribute(self, value: int, attribute: int, _: int) -> None:
        known = _ATTRIBUTES | dict(zip((_MAJOR, _MINOR), self.machine.capability, strict=True))
        put(value, known.get(low(attribute), 0), "i")

    def cudaGetDeviceProperties(self, properties: int, _: int) -> None:
        ctypes.memset(properties, 0, 800)
        put(properties, NAME.encode(), "256s")
        sizes = self.machine.memory, SHARED_LIMIT, 65536, 32, 2**31 - 1, *(_ATTRIBUTES[each] for each in range(1, 8))
        put(properties + 288, struct.pack("QQiiQ7i", *sizes), "60s")
        put(properties + 360, struct.pack("ii", *self.machine.capability), "8s")
        put(properties + (384 if self.version >= 13000 else 388), _PROCESSORS, "i")

    def cudaDeviceCanAccessPeer(self, can: int, *_: int) -> None:
        put(can, 0, "i")

    def cuCtxGetCurrent(self, context: int) -> None:
        put(context, 1 + self.machine.device)

    def cuCtxSetCurrent(self, context: int) -> None:
        self.cudaSetDevice(max(context - 1, 0))

    def cuCtxPushCurrent_v2(self, context: int) -> None:
        vars(self.machine.local).setdefault("contexts", []).append(self.machine.device)
        self.cuCtxSetCurrent(context)

    def cuCtxPopCurrent_v2(self, context: int) -> None:
        if context:
            self.cuCtxGetCurrent(context)
        self.cudaSetDevice(self.machine.local.contexts.pop())

    def cuCtxCreate_v2(self, context: int, _: int, device: int) -> None:
        self.machine.count("contexts")
        put(context, 1 + low(device))
        self.cuCtxPushCurrent_v2(1 + low(device))

    def cudaGetErrorName(self, error: int) -> int:
        """Unlike the others, this and the next return a text."""
        names = {OUT_OF_MEMORY: "cudaErrorMemoryAllocation", NO_DRIVER: "cudaErrorInsufficientDriver", FAULT: NAME}
        self._name.value = names.get(low(error), f"error {low(error)}").encode()
        return ctypes.addressof(self._name)

    def cudaGetErrorString(self, error: int) -> int:
        texts = {OUT_OF_MEMORY: "out of memory", NO_DRIVER: "no driver", NOT_FOUND: "named symbol not found"}
        self._text.value = texts.get(low(error), self.fault).encode()[: len(self._text) - 1]
        return ctypes.addressof(self._text)

    def cuGetErrorName(self, error: int, text: int) -> None:
        put(text, self.cudaGetErrorName(error))

    def cuGetErrorString(self, error: int, text: int) -> None:
        put(text, self.cudaGetErrorString(error))

    cuDeviceGetAttribute, cudaGetDeviceProperties_v2 = cudaDeviceGetAttribute, cudaGetDeviceProperties
    cuDeviceGetCount, cuDriverGetVersion, cuCtxGetDevice = cudaGetDeviceCount, cudaDriverGetVersion, cudaGetDevice

    def cuDeviceGet(self, device: int, index: int) -> None:
        put(device, low(index), "i")

    def cuDeviceGetName(self, name: int) -> None:
        put(name, NAME.encode(), f"{len(NAME) + 1}s")

    def cuDeviceComputeCapability(self, major: int, minor: int) -> None:
        for address, value in zip((major, minor), self.machine.capability, strict=True):
            put(address, value, "i")

    # Memory

    def _allocate(self, pointer: int, region: int, size: int) -> int | None:
        self.machine.check_not_capturing("cudaHostAlloc" if region == PINNED else "cudaMalloc")
        self.machine.count("allocations")
        if (address := self.machine.allocate(region, size)) is None:
            return OUT_OF_MEMORY
        put(pointer, address)
        return None

    def cudaMalloc(self, pointer: int, size: int) -> int | None:
        return self._allocate(pointer, self.machine.device, size)

    def cudaHostAlloc(self, pointer: int, size: int) -> int | None:
        return self._allocate(pointer, PINNED, size)

    def cudaFree(self, address: int) -> None:
        if address:
            self.machine.check_not_capturing("cudaFree")
            self.machine.free(address)

    cudaFreeHost, cuMemAlloc_v2, cuMemFree_v2 = cudaFree, cudaMalloc, cudaFree

    def cudaMemGetInfo(self, free: int, total: int) -> None:
        put(free, max(self.machine.memory - self.machine.used, 0))
        put(total, self.machine.memory)

    def cudaPointerGetAttributes(self, attributes: int, address: int) -> None:
        region = self.machine.addresses.region_of(address)
        kind, device = (0, 0) if region is None else (1, 0) if region == PINNED else (2, region)
        put(attributes, struct.pack("iiQQ", kind, device, address, address), "24s")

    def cudaMemsetAsync(self, address: int, value: int, size: int, stream: int) -> None:
        self.machine.fill(self.machine.stream(stream), address, value & 255, size)

    def cudaMemset(self, address: int, value: int, size: int) -> None:
        self.cudaMemsetAsync(address, value, size, 0)

    def cudaMemcpyAsync(self, target: int, source: int, size: int, _: int, stream: int) -> None:
        self.machine.copy(self.machine.stream(stream), target, source, size)

    def cudaMemcpy(self, target: int, source: int, size: int) -> None:
        self.machine.check_not_capturing("cudaMemcpy")
        self.cudaMemcpyAsync(target, source, size, 0, 0)
        self.cudaStreamSynchronize(0)

    def cudaMemcpyPeerAsync(self, target: int, _: int, source: int, __: int, size: int, stream: int) -> None:
        self.cudaMemcpyAsync(target, source, size, 0, stream)

    def cudaMemcpyPeer(self, target: int, _: int, source: int, __: int, size: int) -> None:
        self.machine.wait_for_all(counted=False)
        self.cudaMemcpy(target, source, size)

    def cuMemcpy2DAsync_v2(self, description: int, stream: int) -> None:
        *sides, width, height = struct.unpack("QQiQQQQ" * 2 + "QQ", view(description, 128).tobytes())
        (source, source_pitch), (target, target_pitch) = (
            (host if kind == 1 else device, pitch) for _, _, kind, host, device, _, pitch in (sides[:7], sides[7:])
        )
        for row in range(height):
            self.cudaMemcpyAsync(target + row * target_pitch, source + row * source_pitch, width, 0, stream)

    # Streams, events and graphs. An event holds a clock, or the capture in which it was recorded.

    def cudaStreamCreateWithFlags(self, stream: int, flags: int) -> None:
        number = next(self.machine.handles)
        self.machine.streams[number] = Stream(number, self.machine.device, blocking=not flags & 1)
        put(stream, number)

    def cudaStreamCreate(self, stream: int) -> None:
        self.cudaStreamCreateWithFlags(stream, 0)

    def cudaStreamGetDevice(self, stream: int, device: int) -> None:
        put(device, self.machine.stream(stream).device, "i")

    def cudaStreamGetFlags(self, stream: int, flags: int) -> None:
        put(flags, not self.machine.stream(stream).blocking, "I")

    def _wait(self, clock: Any, counted: bool = True) -> None:
        if isinstance(clock, Capture):
            raise Fault("a wait while the stream captures")
        self.machine.check_not_capturing("a wait")
        self.machine.wait_for(clock, counted)

    def _now(self, handle: int) -> Any:
        stream = self.machine.stream(handle)
        return stream.capture or self.machine.clock_of(stream)

    def cudaStreamSynchronize(self, stream: int) -> None:
        self._wait(self._now(stream))

    def cudaStreamQuery(self, stream: int) -> int | None:
        return self._query(self._now(stream))

    def cudaDeviceSynchronize(self) -> None:
        self.machine.check_not_capturing("a wait for the device", _ANY_MODE)
        self.machine.wait_for_all()

    def cudaEventCreate(self, event: int) -> None:
        self._keep(event, {})

    cudaStreamCreateWithPriority, cudaEventCreateWithFlags = cudaStreamCreateWithFlags, cudaEventCreate
    cuStreamSynchronize = cudaStreamSynchronize

    def cudaEventRecord(self, event: int, stream: int) -> None:
        self._objects[event] = self._now(stream)

    def cudaEventQuery(self, event: int) -> int | None:
        return self._query(self._objects[event])

    def _query(self, clock: Any) -> int | None:
        """Work is as late as it can be: it is done only once the host has waited, or keeps asking with nothing new."""
        if isinstance(clock, Capture):
            raise Fault("a query while the stream captures")
        if self.machine.is_polled(clock):
            self.machine.wait_for(clock, counted=False)
        return None if self.machine.has_passed(clock) else NOT_READY

    def cudaEventSynchronize(self, event: int) -> None:
        self._wait(self._objects[event])

    def cudaEventElapsedTime(self, time: int, start: int, stop: int) -> None:
        """In pieces of work, for want of a time."""
        put(time, max(self._objects[stop].values(), default=0) - max(self._objects[start].values(), default=0), "f")

    def cudaStreamWaitEvent(self, stream: int, event: int) -> None:
        if isinstance(recorded := self._objects[event], Capture):
            self.machine.stream(stream).capture = recorded
        else:
            merge(self.machine.stream(stream).clock, recorded)

    def cudaStreamIsCapturing(self, stream: int, status: int) -> None:
        put(status, self.machine.stream(stream).capture is not None, "i")

    def cudaStreamBeginCapture(self, stream: int, mode: int) -> None:
        self.machine.stream(stream).capture = Capture(low(mode), threading.get_ident())

    def cudaStreamEndCapture(self, stream: int, graph: int) -> None:
        if (capture := self.machine.stream(stream).capture) is None:
            raise Fault("the stream is not capturing")
        self._keep(graph, capture.graph)
        for each in list(self.machine.streams.values()):
            each.capture = None if each.capture is capture else each.capture

    def cudaGraphInstantiate(self, executable: int, graph: int) -> None:
        put(executable, graph)

    cudaGraphInstantiateWithFlags = cudaGraphInstantiate

    def cudaGraphLaunch(self, graph: int, stream: int) -> None:
        for kind, name, action in self._objects[graph]:
            self.machine.enqueue(kind, name, self.machine.stream(stream), action)

    # Kernels

    def _load(self, module: int, code: bytes) -> None:
        if b".version" not in code or b"\0" in code:
            raise NotImplementedError("it cannot run machine code, as in a cubin or from backend='nvcc'; use NVRTC")
        machine = self.machine
        self._keep(module, Module(code.decode(), lambda size: machine.addresses.allocate(machine.device, size) or 0))

    def cuModuleLoadData(self, module: int, text: int) -> None:
        self._load(module, ctypes.string_at(text))

    def cuModuleLoad(self, module: int, path: int) -> None:
        self._load(module, Path(ctypes.string_at(path).decode()).read_bytes())

    def cuModuleGetFunction(self, function: int, module: int, name: int) -> int | None:
        if (text := ctypes.string_at(name).decode()) not in self._objects[module].functions:
            return NOT_FOUND
        self._keep(function, Kernel(self._objects[module], text))
        return None

    def cuModuleGetGlobal_v2(self, address: int, size: int, module: int, name: int) -> int | None:
        if (text := ctypes.string_at(name).decode()) not in self._objects[module].addresses:
            return NOT_FOUND
        put(address, self._objects[module].addresses[text])
        if size:
            put(size, self._objects[module].sizes[text])
        return None

    cuModuleGetGlobal = cuModuleGetGlobal_v2

    def cuFuncGetAttribute(self, value: int, attribute: int, function: int) -> None:
        kernel = self._objects[function]
        dynamic = kernel.shared_limit - kernel.shared_size
        known = {
            _MOST_THREADS: kernel.function.most_threads,
            _STATIC_SHARED: kernel.shared_size,
            _DYNAMIC_SHARED: dynamic,
        }
        put(value, known.get(low(attribute), 0), "i")

    def cuFuncSetAttribute(self, function: int, attribute: int, value: int) -> None:
        if low(attribute) == _DYNAMIC_SHARED:
            kernel = self._objects[function]
            if kernel.shared_size + low(value) > _MOST_SHARED:
                raise Fault(f"{kernel.name}: {low(value)} shared bytes are past the limits")
            kernel.shared_limit = kernel.shared_size + low(value)

    def cuLaunchKernel(
        self,
        function: int,
        across: int,
        down: int,
        deep: int,
        x: int,
        y: int,
        z: int,
        shared: int,
        stream: int,
        at: int,
    ) -> None:
        kernel = self._objects[function]
        if (given := vars(self.machine.local).pop("arguments", None)) is not None:
            check_against_ptx(kernel, given)
        addresses = view(at, len(kernel.parameters), "u8").tolist() if kernel.parameters else []
        values = [view(address, len(each)).copy() for address, each in zip(addresses, kernel.parameters, strict=True)]
        grid, block = tuple(map(low, (across, down, deep))), tuple(map(low, (x, y, z)))
        self.machine.launch(self.machine.stream(stream), kernel, grid, block, low(shared), values)
