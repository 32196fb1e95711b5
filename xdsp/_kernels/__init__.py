"""The few matrix forms that every function runs on: arrays in, arrays out, time last."""
