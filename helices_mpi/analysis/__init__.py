"""What is worked out from a finished result: smooth bands, the density of states, fields at any point. Private."""
