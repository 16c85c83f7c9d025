FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY client client
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --create-home --uid 1000 halfwidth \
    && install -d -o halfwidth /data

USER halfwidth
WORKDIR /data
ENV HALFWIDTH_HOST=0.0.0.0 HALFWIDTH_PORT=8000 HALFWIDTH_DATA_DIR=/data NUMBA_CACHE_DIR=/home/halfwidth/kernels
# On a processor like the builder's, the first start then has nothing to compile.
RUN python -c "import halfwidth.api.app"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=90s --interval=15s --timeout=5s \
    CMD ["python", "-c", "import os, urllib.request as u; u.urlopen(f'http://127.0.0.1:{os.environ[\"HALFWIDTH_PORT\"]}/readyz')"]
CMD ["halfwidth", "serve"]
