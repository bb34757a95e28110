services:
  sparsestream: &service
    build: .
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      SPARSESTREAM_REDIS_URL: redis://redis:6379/0
      SPARSESTREAM_API_KEY: ${SPARSESTREAM_API_KEY:?choose a key and set SPARSESTREAM_API_KEY}
    depends_on:
      redis:
        condition: service_healthy
    stop_grace_period: 30s
    restart: unless-stopped

  # It serves /predict and /v2 from what the service above publishes, and applies no update.
  replica:
    <<: *service
    command: ["serve", "--host", "0.0.0.0", "--predict-only"]
    ports:
      - "127.0.0.1:8001:8000"

  redis:
    image: redis:7.4-alpine
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 2s
      retries: 60
    restart: unless-stopped

volumes:
  redis-data:
