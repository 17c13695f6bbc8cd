import ctypes
import os
import sys

from slimgen.runtime import gpu_compilers
from slimocean.commands import main
from standin import shimmed

gpu_compilers.cuda_image = lambda *arguments: (shimmed(*arguments), "")
gpu_compilers.hip_image = shimmed
library = ctypes.CDLL(os.environ["STANDIN_LIBRARY"], ctypes.RTLD_GLOBAL)
status = main(sys.argv[1:])
print(
    *(f"{name}={getattr(library, f'standin_{name}')()}" for name in ("graph_launches", "priority_streams", "allocated"))
)
sys.exit(status)
