# RANKMEND_API_KEYS=me:$(openssl rand -hex 24) docker compose -f docker/compose.yaml up
# For a cluster, also set RANKMEND_DASK_ADDRESS=tcp://scheduler:8786 and pass --profile cluster.
name: rankmend

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: rankmend
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rankmend}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, rankmend]
      interval: 3s
      retries: 20
    restart: unless-stopped

  api:
    image: rankmend
    build: {context: .., dockerfile: docker/Dockerfile}
    init: true
    environment:
      RANKMEND_DATABASE_URL: postgresql://rankmend@postgres/rankmend
      # Not in the URL, where it would have to be percent-encoded.
      PGPASSWORD: ${POSTGRES_PASSWORD:-rankmend}
      # With none the service refuses to start. Requiring them here would also stop `down` and `logs`.
      RANKMEND_API_KEYS: ${RANKMEND_API_KEYS:-}
      RANKMEND_WEBHOOK_HOSTS: ${RANKMEND_WEBHOOK_HOSTS:-}
      RANKMEND_WEBHOOK_SECRET: ${RANKMEND_WEBHOOK_SECRET:-}
      RANKMEND_DASK_ADDRESS: ${RANKMEND_DASK_ADDRESS:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: [data:/data]
    depends_on:
      postgres: {condition: service_healthy}
    restart: unless-stopped

  # Dask runs any code that it is sent, so its ports are never published.
  scheduler: &dask
    profiles: [cluster]
    image: rankmend
    init: true
    entrypoint: [dask]
    command: [scheduler, --no-dashboard]
    healthcheck: {disable: true}
    volumes: [data:/data]
    restart: unless-stopped

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --no-dashboard]
    deploy: {replicas: 2}

volumes:
  data:
  database:
