"""Numerical kernels compiled with Numba. They take arrays and return or fill arrays.

- A *kernel* is called from Python, and a *subkernel* only from other kernels (see `jit`).
- A *SIMD vector* holds several numbers that the CPU processes together, one in each *lane* (see `lanes`).
- A *delay vector* holds `m` samples of a channel, `lag` samples apart. The *delay embedding* is the matrix X
  whose rows are the delay vectors, and its *Gram matrix* is XᵀX.
- Ω (omega) is the effective number of singular values of a delay embedding.
- `flat` and `vectors` give pointers to an array's numbers and to its SIMD vectors. `after(pointer, n)` moves
  on by n of whichever the pointer points to (see `pointers`).

Two of Numba's options are common. `_nrt=False` turns off reference counting, in a kernel that allocates
nothing. In `fastmath`, "contract" allows fused multiply-adds, and "reassoc" lets sums be reordered for SIMD.
"""
