"""The compiled code. It reads a model's structure from arrays (see `opcodes`), so one compilation serves every model.

It uses bare pointers and nothing of Numba's runtime, so `native` can store it and load it without Numba.
"""
