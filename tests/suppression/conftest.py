from cellsupp_dagster.suppression.kernels.compiling import COMPILED

# Python can call an `inner` function only under NUMBA_DISABLE_JIT=1. test_uncompiled.py runs these tests that way.
collect_ignore = ["uncompiled"] if COMPILED else []
