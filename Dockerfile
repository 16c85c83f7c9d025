FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY client client
ENV NUMBA_CACHE_DIR=/opt/kernels NUMBA_CACHE_LOCATOR_CLASSES=halfwidth.stats.kernels.compile.ReadOnlyCache
# On a processor like the builder's, no user has anything to compile, even on a read-only file system.
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && halfwidth compile \
    && useradd --create-home --uid 1000 halfwidth \
    && chown -R halfwidth /opt/kernels && chmod -R a+rX /opt/kernels \
    && install -d -o halfwidth /data

USER halfwidth
WORKDIR /data
ENV HALFWIDTH_HOST=0.0.0.0 HALFWIDTH_PORT=8000 HALFWIDTH_DATA_DIR=/data

VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=30s --interval=15s --timeout=5s \
    CMD ["python", "-c", "import os, urllib.request as u; u.build_opener(u.ProxyHandler({})).open(f'http://127.0.0.1:{os.environ[\"HALFWIDTH_PORT\"]}/readyz')"]
CMD ["halfwidth", "serve"]
