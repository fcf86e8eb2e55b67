"""The classes that users hold, and what they share. They check, delegate and record steps."""
