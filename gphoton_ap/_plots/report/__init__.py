"""One HTML page, which works offline, about a star or a survey."""
