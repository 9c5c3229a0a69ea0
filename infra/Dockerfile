# From the project's root:
#   docker build -f infra/Dockerfile -t nightcube:0.3.0 .
#   docker build -f infra/Dockerfile -t nightcube:0.3.0-cuda --build-arg EXTRAS=s3,cuda .
# The cuda extra brings the CUDA libraries as wheels; the host's container toolkit brings the driver.
FROM python:3.12-slim-bookworm AS build
ARG EXTRAS=s3
WORKDIR /source
COPY pyproject.toml README.md LICENSE infra/locks/dev.txt ./
COPY pricing pricing
COPY scenarios scenarios
COPY flows flows
RUN python -m venv /opt/nightcube \
    && /opt/nightcube/bin/pip install --no-cache-dir --constraint dev.txt ".[${EXTRAS}]"

FROM python:3.12-slim-bookworm
RUN useradd --uid 10001 --create-home nightcube && install -d -o nightcube /data
COPY --from=build /opt/nightcube /opt/nightcube
# Workers reuse freed memory, as those of a local run do.
ENV MALLOC_ARENA_MAX=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
# GKE mounts the NVIDIA driver's libraries here, and does not tell the loader.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64
ENV PATH=/opt/nightcube/bin:$PATH \
    HOME=/tmp \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
WORKDIR /data
CMD ["nightcube", "--help"]
