# Two nodes behind Caddy, on PostgreSQL and Redis, at http://localhost:8080.
# docs/high-availability.md says how to start it.

x-node: &node
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  environment:
    KEYWARD_ISSUER: ${KEYWARD_ISSUER:-http://localhost:8080}
    KEYWARD_MASTER_KEY: ${KEYWARD_MASTER_KEY:?make one with keyward master-key generate}
    KEYWARD_DATABASE_URL: postgres://keyward:${POSTGRES_PASSWORD:?choose one of letters and digits}@postgres/keyward
    KEYWARD_REDIS_URL: redis://redis
    KEYWARD_TRUSTED_PROXIES: 172.29.80.0/24
    KEYWARD_METRICS_LISTEN: 0.0.0.0:9464
    KEYWARD_LOG_FORMAT: json
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_started }

services:
  node1: *node
  node2: *node

  balancer:
    image: caddy:2
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    configs: [{ source: balancer, target: /etc/caddy/Caddyfile }]
    depends_on: [node1, node2]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: keyward
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose one of letters and digits}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, keyward]
      interval: 2s
      retries: 30

  # It holds nothing that cannot be lost.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]

configs:
  balancer:
    content: |
      :8080 {
        reverse_proxy node1:8080 node2:8080 {
          # Keeps the X-Forwarded-* headers of whatever ends TLS in front. Caddy would overwrite them.
          trusted_proxies private_ranges
          health_uri /readyz
          health_interval 2s
          lb_try_duration 5s
        }
      }

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.80.0/24 }]

volumes:
  postgres:
