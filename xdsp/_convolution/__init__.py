"""Linear and circular convolution."""
