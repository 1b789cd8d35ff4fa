"""What `auto` never picks. A default solve imports none of it."""
