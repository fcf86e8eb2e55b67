"""The unusable pixels near a target's track, kept in a light curve's ``meta``.

They are stored as square tiles of bits, in text keyed by the tile's corner. Stacking curves then
joins their tiles, where it would double an array. The layout is part of the file format.
"""

import base64

import numpy as np

from .._instrument.constants import MAP_SIZE
from .._support.arrays import Array

TILE = 32  # pixels on a side; it divides MAP_SIZE
MARGIN = 8  # pixels kept beyond the aperture's reach


def pack(unusable: Array, col: Array, row: Array, reach: float) -> dict[str, str]:
    """The tiles within ``reach`` pixels of the track that hold an unusable pixel."""
    near = np.zeros((MAP_SIZE // TILE,) * 2, dtype=bool)
    track = np.column_stack([col.ravel(), row.ravel()])
    corners = np.hstack([track - reach - MARGIN, track + reach + MARGIN]) // TILE
    for left, bottom, right, top in np.unique(np.maximum(corners, 0).astype(int), axis=0):
        near[left : right + 1, bottom : top + 1] = True
    tiles = {f"{i},{j}": unusable[i : i + TILE, j : j + TILE] for i, j in np.argwhere(near) * TILE}
    return {
        corner: base64.b64encode(np.packbits(tile).tobytes()).decode()
        for corner, tile in tiles.items()
        if tile.any()
    }


def unpack(tiles: dict[str, str]) -> Array:
    """A whole map, indexed [column, row], that is true on the stored unusable pixels."""
    unusable = np.zeros((MAP_SIZE, MAP_SIZE), dtype=bool)
    for corner, text in tiles.items():
        i, j = map(int, corner.split(","))
        bits = np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8))
        unusable[i : i + TILE, j : j + TILE] = bits.reshape(TILE, TILE)
    return unusable
