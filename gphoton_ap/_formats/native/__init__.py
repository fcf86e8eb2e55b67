"""This package's own files, whose layouts are a promise to users."""
