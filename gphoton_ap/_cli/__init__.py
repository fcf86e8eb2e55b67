"""The gphoton-ap command. Only this layer prints."""
