"""Tides, boundary values, weather, rivers and sponges: from their sources to the device."""
