# From the root of a clone: docker build -f plugins/compose/Dockerfile -t stream-retention .
FROM python:3.13-slim
COPY setup.cfg pyproject.toml README.md /source/
COPY stream_retention /source/stream_retention
COPY plugins /source/plugins
RUN pip install --no-cache-dir /source \
    && useradd --system --create-home retention \
    && install -d -o retention -m 700 /state
USER retention
# Compiles the kernels into the user's cache, so that a container starts at once.
RUN stream-retention simulate --format combined | stream-retention analyze - >/dev/null
EXPOSE 10095
ENTRYPOINT ["stream-retention"]
