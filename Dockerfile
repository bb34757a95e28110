FROM python:3.11-slim-bookworm

# The server that the service embeds when it is given no Redis URL.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends redis-server \
    && rm -r /var/lib/apt/lists/*

# The kernels are compiled for this build's processor. On another kind they are compiled again at the first
# start, so their cache belongs to the service's user. A second process for that would count against the
# container's limits.
ENV NUMBA_CACHE_DIR=/var/cache/sparsestream \
    SPARSESTREAM_COMPILE_AHEAD=false \
    SPARSESTREAM_DATA_DIR=/data \
    PYTHONUNBUFFERED=1

COPY pyproject.toml constraints.txt README.md /src/
COPY app /src/app
COPY learners /src/learners
COPY sparsestream /src/sparsestream
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[onnx]' \
    && rm -r /src \
    && useradd --system --uid 10001 sparsestream \
    && install -d -o sparsestream /data /var/cache/sparsestream

USER 10001
WORKDIR /data
RUN python -m learners.warmup

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
ENTRYPOINT ["sparsestream"]
CMD ["serve", "--host", "0.0.0.0"]
