"""The statistics of kmrelay: arrays in, arrays out, no I/O. Private: only `kmrelay` itself is a stable interface."""
