"""Memory layouts, loop schedules and source text for C, CUDA, HIP and OpenCL."""
