"""Runs a JAX function of one lane over many: as vector code on a CPU, or as threads on a GPU.

`kernel.py` is the way in. `lowering.py` turns the function's jaxpr into LLVM's instructions, and
`cpu.py`, `gpu.py` and `plain.py` are the three ways to run it. `ptx.py` builds the GPU's code.
"""
