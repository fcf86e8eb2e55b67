"""Plumbing that knows no astronomy: settings, errors, files, text, downloads and compiling."""
