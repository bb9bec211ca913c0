# docker compose up                    Postgres and one node, on http://localhost:3000
# docker compose --profile cluster up  also a second node, and nginx in front of both on http://localhost:8080
# Both need POSTGRES_PASSWORD and PGBELL_JWT_SECRET in .env; see docs/guides/deploying.md.

x-node: &node
  build: .
  restart: unless-stopped
  env_file: .env
  environment:
    DATABASE_URL: postgres://pgbell:${POSTGRES_PASSWORD:?Set it in .env, with openssl rand -hex 16}@postgres:5432/pgbell
    HOST: 0.0.0.0
    PORT: "3000"
    # nginx calls from a private address of the compose network. Narrow this if you publish a node's own port widely.
    PGBELL_TRUST_PROXY: ${PGBELL_TRUST_PROXY:-uniquelocal}
  depends_on:
    postgres:
      condition: service_healthy
  stop_grace_period: 15s
  ulimits:
    nofile: 65536

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: pgbell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env, with openssl rand -hex 16}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    # A Postgres that is killed comes back with an empty log, which resets every client.
    stop_grace_period: 1m
    healthcheck:
      # Over TCP, since the server that sets up the data listens only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, pgbell]
      interval: 2s
      retries: 30

  node:
    <<: *node
    ports:
      - 127.0.0.1:3000:3000

  node-2:
    <<: *node
    profiles: [cluster]

  nginx:
    image: nginx:stable-alpine
    profiles: [cluster]
    restart: unless-stopped
    ports:
      - 127.0.0.1:8080:80
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on:
      node:
        condition: service_healthy
        restart: true
      node-2:
        condition: service_healthy
        restart: true

volumes:
  postgres:
