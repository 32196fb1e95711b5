"""Short-time transforms and spectral estimates."""
