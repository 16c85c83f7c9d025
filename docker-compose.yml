services:
  halfwidth:
    build: .
    environment:
      HALFWIDTH_REDIS_URL: redis://redis:6379
      HALFWIDTH_API_KEY: ${HALFWIDTH_API_KEY:-}
      HALFWIDTH_READ_KEY: ${HALFWIDTH_READ_KEY:-}
      # The port is published on loopback only. Set a key before you publish it further.
      HALFWIDTH_ALLOW_UNAUTHENTICATED: "true"
      HALFWIDTH_ALLOWED_HOSTS: localhost,halfwidth
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      redis:
        condition: service_healthy
    stop_grace_period: 70s
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  redis-data:
