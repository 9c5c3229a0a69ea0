# One machine: Prefect on PostgreSQL, a Dask cluster and the nightly deployment. See docs/how-to/deployment.md.
# Only Prefect is published, on loopback and behind a password. Dask runs whatever it is sent, so it is not.
x-nightcube: &nightcube
  image: nightcube:0.3.0
  pull_policy: never  # the service `prefect` builds it, and no registry has it
  user: "${NIGHTCUBE_USER:-10001}"
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  database:
    image: postgres:16-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: "${DATABASE_PASSWORD:?choose a password of letters and digits}"
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *nightcube
    # Only here: services that build one tag at the same time fail with "already exists".
    build: {context: .., dockerfile: infra/Dockerfile}
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: "postgresql+asyncpg://prefect:${DATABASE_PASSWORD:?}@database/prefect"
      PREFECT_SERVER_API_AUTH_STRING: "${PREFECT_LOGIN:?choose a login as name:password}"
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    networks: [database, prefect]
    depends_on:
      database: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      retries: 30

  scheduler:
    <<: *nightcube
    command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    networks: [dask]
    depends_on: [prefect]  # for its image

  worker:
    <<: *nightcube
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "${WORKERS:-2}", --nthreads, "1", --no-dashboard]
    volumes: ["${NIGHTCUBE_DATA:?name the folder that holds job.toml}:/data"]
    networks: [dask]
    depends_on: [scheduler]

  nightly:
    <<: *nightcube
    command:
      - nightcube
      - nightly
      - /data/job.toml
      - --out=/data/cubes/{as_of}.zarr
      - --scheduler=tcp://scheduler:8786
      - --timezone=${TIMEZONE:-UTC}
    stop_grace_period: 1m  # to stop a night and queue it again
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: "${PREFECT_LOGIN:?}"
    volumes: ["${NIGHTCUBE_DATA:?}:/data"]
    networks: [dask, prefect]
    depends_on:
      prefect: {condition: service_healthy}

networks:
  database: {}
  prefect: {}
  dask: {}

volumes:
  database: {}
