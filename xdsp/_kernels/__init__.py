"""The portable algorithms, by family: arrays in, arrays out, time last."""
