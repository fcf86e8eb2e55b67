"""From events to pixels: sky grids, exposure maps, frames, and finding sources in them."""
