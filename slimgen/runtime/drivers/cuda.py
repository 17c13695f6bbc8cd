"""CUDA through cuda-bindings, compiled by NVRTC."""

from cuda.bindings import driver

from ...errors import DeviceError
from ..gpu_compilers import cuda_image
from .streams import Module, StreamDriver


class CudaDriver(StreamDriver):
    name = target = "cuda"
    api, title = driver, "CUDA"
    capture_mode = driver.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
    functions = {
        "priorities": "cuCtxGetStreamPriorityRange",
        "stream": "cuStreamCreateWithPriority",
        "event": "cuEventCreate",
        "load": "cuModuleLoadData",
        "function": "cuModuleGetFunction",
        "allocate": "cuMemAlloc",
        "upload": "cuMemcpyHtoDAsync",
        "download": "cuMemcpyDtoHAsync",
        "launch": "cuLaunchKernel",
        "record_event": "cuEventRecord",
        "wait_event": "cuStreamWaitEvent",
        "synchronise": "cuStreamSynchronize",
        "begin_capture": "cuStreamBeginCapture",
        "end_capture": "cuStreamEndCapture",
        "instantiate": "cuGraphInstantiate",
        "launch_graph": "cuGraphLaunch",
        "free": "cuMemFree",
        "unload": "cuModuleUnload",
        "destroy_stream": "cuStreamDestroy",
        "destroy_event": "cuEventDestroy",
        "destroy_graph": "cuGraphDestroy",
        "destroy_runnable": "cuGraphExecDestroy",
    }

    def __init__(self, number: int = 0) -> None:
        super().__init__()
        self.call("start", "cuInit", 0)
        if not (count := self.call("start", "cuDeviceGetCount")):
            raise DeviceError("CUDA finds no device")
        device, attributes = self.call("start", "cuDeviceGet", number % count), driver.CUdevice_attribute
        self.call("start", "cuCtxSetCurrent", self.call("start", "cuDevicePrimaryCtxRetain", device))
        self._owned("cuDevicePrimaryCtxRelease", device)
        self.architecture = "sm_{}{}".format(
            *(
                self.call("start", "cuDeviceGetAttribute", attribute, device)
                for attribute in (
                    attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                    attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
                )
            )
        )
        model = self.call("start", "cuDeviceGetName", 128, device).split(b"\0")[0].decode()
        self.description = f"CUDA device {number % count}, {model} ({self.architecture})"
        self.open_streams()

    def compile(self, name: str, text: str, single: bool, made: list[str]) -> Module:
        return Module(name, cuda_image(name, text, single, self.architecture, made)[0])
