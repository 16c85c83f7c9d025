"""`python -m benchmarks.speed [--avx2] [PART...]`. The flag holds a newer processor, and the peers, to AVX2."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
if "--avx2" in sys.argv:
    sys.argv.remove("--avx2")
    os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = "x86-64-v3", ""
    os.environ["OPENBLAS_CORETYPE"], os.environ["NPY_DISABLE_CPU_FEATURES"] = "Haswell", "X86_V4 AVX512_ICL AVX512_SPR"

from benchmarks.speed import engine, first_steps, isolation, scale, segments, service
from halfwidth.stats.kernels.simd import FITS_A_REGISTER

PARTS = {
    part.__name__: part
    for part in (
        engine.engine,
        engine.wide,
        engine.widths,
        engine.slowest,
        engine.roles,
        engine.readings,
        segments.rates,
        segments.many,
        service.bulk,
        service.small,
        service.two_models,
        service.capacity,
        scale.long_run,
        scale.start,
        first_steps.first_steps,
        scale.memory,
        scale.refusals,
        isolation.isolation,
        isolation.growth,
    )
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"There is no part {unknown.pop()}. The parts are {', '.join(PARTS)}.")
print("With AVX-512." if FITS_A_REGISTER else "Without AVX-512.")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
