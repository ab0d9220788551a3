# docker compose -f docker/compose.yaml up --detach --scale worker=4
# DATA=$PWD docker compose -f docker/compose.yaml run --rm client \
#     vagpu run valuation.toml --out results --scheduler tcp://scheduler:8786
#
# Whoever can reach a Dask scheduler can run code on its workers, so no port is published.
name: vagpu

x-vagpu: &vagpu
  build:
    context: ..
    dockerfile: docker/Dockerfile
    target: cpu
  init: true

services:
  scheduler:
    <<: *vagpu
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *vagpu
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --no-dashboard]
    depends_on: [scheduler]
    restart: on-failure

  client:
    <<: *vagpu
    profiles: [client]
    depends_on: [worker]
    volumes: ["${DATA:-.}:/data"]
