# `docker compose up` serves on 127.0.0.1:8000. With `--profile cluster`, a second server on 127.0.0.1:8001
# offers the same models and computes on Dask. See docs/deployment.md.

x-container: &container
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *container
  volumes: ["data:/data"]
  stop_grace_period: 35s # requests drain for up to 25 s

x-access: &access
  CONFORMALD_ADMIN_KEYS: ${CONFORMALD_ADMIN_KEYS:-}
  CONFORMALD_PREDICT_KEYS: ${CONFORMALD_PREDICT_KEYS:-}
  CONFORMALD_ALLOWED_HOSTS: ${CONFORMALD_ALLOWED_HOSTS:-}

x-dask: &dask
  <<: *container
  profiles: [cluster]
  entrypoint: [dask]
  networks: [dask]
  healthcheck:
    disable: true # the image's check is for a server

services:
  server:
    <<: *server
    command: [serve, --demo]
    ports: ["127.0.0.1:${CONFORMALD_PORT:-8000}:${CONFORMALD_PORT:-8000}"]
    environment:
      <<: *access
      CONFORMALD_PORT: ${CONFORMALD_PORT:-8000}

  cluster-server:
    <<: *server
    profiles: [cluster]
    ports: ["127.0.0.1:${CLUSTER_PORT:-8001}:${CLUSTER_PORT:-8001}"]
    environment:
      <<: *access
      CONFORMALD_PORT: ${CLUSTER_PORT:-8001}
      CONFORMALD_DASK_SCHEDULER: tcp://scheduler:8786
    networks: [default, dask]
    depends_on: [scheduler, worker]

  scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard]

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  # Whoever reaches a Dask scheduler can run code on the cluster.
  dask:
    internal: true

volumes:
  data:
