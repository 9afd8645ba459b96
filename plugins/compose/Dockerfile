# From the root of a clone: docker build -f plugins/compose/Dockerfile -t stream-retention .
FROM python:3.13-slim
COPY setup.cfg pyproject.toml README.md /source/
COPY docs /source/docs
COPY stream_retention /source/stream_retention
COPY plugins /source/plugins
# Code for this processor alone would be compiled again on every other kind.
ENV NUMBA_CPU_NAME=generic
RUN pip install --no-cache-dir '/source[avro,protobuf]' \
    && stream-retention compile \
    && useradd --uid 10001 --create-home retention \
    && install -d -o retention -m 700 /state
# A number, so that Kubernetes can tell that it is not root.
USER 10001
EXPOSE 10095
ENTRYPOINT ["stream-retention"]
