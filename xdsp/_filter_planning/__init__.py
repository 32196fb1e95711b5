"""From a filter's coefficients to the form that runs it. `choice` is where to start reading."""
