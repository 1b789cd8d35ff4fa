"""What both hosts call: the choices of `auto`, the log and the statistics."""
