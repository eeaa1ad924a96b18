# Three nodes behind a TCP load balancer, with PostgreSQL and with Redis under Sentinel.
# Not built or run in CI, where no container engine runs. Run ./setup first; see docs/install.md.
name: simgate

x-node: &node
  image: simgate
  pull_policy: never
  user: ${NODE_USER:?run ./setup first}
  volumes: ["./private:/etc/simgate:ro"]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    postgres: { condition: service_healthy }
    sentinel1: { condition: service_started }
    sentinel2: { condition: service_started }
    sentinel3: { condition: service_started }

# Redis and Sentinel have fixed addresses, since Sentinel must find a server again after it has stopped.
x-redis: &redis
  image: redis:7
  user: redis
  restart: unless-stopped
  entrypoint: [sh, /start-redis]
  volumes: ["./start-redis:/start-redis:ro"]
  environment:
    REDIS_PASSWORD: ${REDIS_PASSWORD:?run ./setup first}
    FIRST_PRIMARY: 172.29.0.11

services:
  balancer:
    image: haproxy:3.0
    restart: unless-stopped
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports:
      - ${LISTEN:-127.0.0.1}:8080:8080
      - ${LISTEN:-127.0.0.1}:8081:8081
      - ${LISTEN:-127.0.0.1}:8443:8443
    networks: { default: { ipv4_address: 172.29.0.10 } }

  node1:
    <<: *node
    build: { context: ../.., dockerfile: packaging/Dockerfile }
  node2: *node
  node3: *node

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: simgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run ./setup first}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, simgate], interval: 2s, retries: 30 }

  redis1: { <<: *redis, command: [primary], networks: { default: { ipv4_address: 172.29.0.11 } } }
  redis2: { <<: *redis, command: [replica], networks: { default: { ipv4_address: 172.29.0.12 } } }
  redis3: { <<: *redis, command: [replica], networks: { default: { ipv4_address: 172.29.0.13 } } }
  sentinel1: { <<: *redis, command: [sentinel], networks: { default: { ipv4_address: 172.29.0.21 } } }
  sentinel2: { <<: *redis, command: [sentinel], networks: { default: { ipv4_address: 172.29.0.22 } } }
  sentinel3: { <<: *redis, command: [sentinel], networks: { default: { ipv4_address: 172.29.0.23 } } }

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.0.0/24, ip_range: 172.29.0.128/25, gateway: 172.29.0.1 }]

volumes:
  postgres:
