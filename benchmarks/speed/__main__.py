import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from benchmarks.speed import engine, first_steps, isolation, scale, segments, service

PARTS = {
    part.__name__: part
    for part in (
        engine.engine,
        engine.wide,
        engine.slowest,
        engine.roles,
        engine.readings,
        segments.rates,
        segments.many,
        service.bulk,
        service.small,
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
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
