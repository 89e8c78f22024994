"""Everything that needs Numba: the vector types as LLVM instructions, the compiling, and its cache."""
