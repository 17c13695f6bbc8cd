"""The benchmark, the machine's limits that it is held against, and the check of every kernel on a device."""
