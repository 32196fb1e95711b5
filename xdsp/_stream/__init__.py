"""The processors of `xdsp.stream`."""
