"""The rules that hold for every function."""
