"""Dividing time: fixed and adaptive bins, phases, and barycentric times."""
