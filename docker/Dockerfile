# From the project's root:
#   docker build -f docker/Dockerfile --target cpu -t vagpu .
#   docker build -f docker/Dockerfile --target cuda -t vagpu:cuda .
# JAX's CUDA wheels carry their own libraries, so the host needs only a driver.
FROM python:3.11-slim-bookworm AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN useradd --create-home --uid 1000 vagpu && install -d -o vagpu -g vagpu /data
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY vagpu ./vagpu
COPY scenarios ./scenarios

FROM base AS cuda
RUN pip install --no-cache-dir --constraint constraints.txt ".[cluster,cuda]"
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
CMD ["vagpu", "--help"]

FROM base AS cpu
RUN pip install --no-cache-dir --constraint constraints.txt ".[cluster]"
USER 1000
WORKDIR /data
CMD ["vagpu", "--help"]
