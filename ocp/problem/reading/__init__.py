"""From a problem file's plain data to its Definition."""
