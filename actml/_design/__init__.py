"""The input layer: a table of any kind becomes checked arrays and a `Design`."""
