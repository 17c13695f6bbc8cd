"""Devices, the kernel cache, recorded programs and halo exchange."""
