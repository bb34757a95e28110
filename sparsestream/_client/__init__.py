"""The service's clients. What they do is written once, as steps that know no I/O; see `steps`."""
