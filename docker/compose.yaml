# RANKMEND_API_KEYS=me:$(openssl rand -hex 24) docker compose -f docker/compose.yaml up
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
      RANKMEND_DATABASE_URL: postgresql://rankmend:${POSTGRES_PASSWORD:-rankmend}@postgres/rankmend
      RANKMEND_API_KEYS: ${RANKMEND_API_KEYS:?set RANKMEND_API_KEYS to name:key}
    ports: ["127.0.0.1:8000:8000"]
    volumes: [data:/data]
    depends_on:
      postgres: {condition: service_healthy}
    restart: unless-stopped

volumes:
  data:
  database:
