"""Pure kernels, written for one point. They know no model and no file.

A vector is a list of scalars and a small matrix a list of rows, so that under `vmap` the batch
is the only array axis and every operation is a vector instruction.
"""
