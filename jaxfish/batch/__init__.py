"""From a grid to tiles, threads and devices, and on to memory or a file. No mathematics."""
