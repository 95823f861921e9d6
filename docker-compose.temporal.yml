# A Temporal cluster on Postgres, for when the embedded server is not enough:
#
#   docker compose -f docker-compose.temporal.yml up -d
#   TEMPORAL_ADDRESS=127.0.0.1:7233 make run
#
# It has no authentication, so its ports are published on loopback only.
name: springdrift-temporal

x-password: &password ${POSTGRES_PASSWORD:-temporal}
x-admin-tools: &admin-tools temporalio/admin-tools:${TEMPORAL_VERSION:-1.32.0}

services:
  postgres:
    image: postgres:16.10
    restart: unless-stopped
    environment:
      POSTGRES_USER: temporal
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, temporal]
      interval: 2s
      retries: 60

  schema:
    image: *admin-tools
    depends_on:
      postgres: {condition: service_healthy}
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: postgres
      SQL_PORT: "5432"
      SQL_USER: temporal
      SQL_PASSWORD: *password
    entrypoint: [sh, -ec]
    command:
      - |
        for pair in temporal:temporal temporal_visibility:visibility; do
          tool="temporal-sql-tool --db $${pair%:*}"
          $$tool create
          $$tool setup-schema -v 0.0
          $$tool update-schema -d /etc/temporal/schema/postgresql/v12/$${pair#*:}/versioned
        done

  temporal:
    image: temporalio/server:${TEMPORAL_VERSION:-1.32.0}
    restart: unless-stopped
    depends_on:
      schema: {condition: service_completed_successfully}
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: temporal
      POSTGRES_PWD: *password
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic.yaml
    configs:
      - {source: dynamic, target: /etc/temporal/dynamic.yaml}
    ports:
      - 127.0.0.1:7233:7233

  namespace:
    image: *admin-tools
    depends_on: [temporal]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    entrypoint: [sh, -ec]
    command:
      - |
        for attempt in $$(seq 60); do
          temporal operator namespace describe --namespace default && exit 0
          temporal operator namespace create --namespace default --retention 365d && exit 0
          sleep 2
        done
        exit 1

  ui:
    image: temporalio/ui:${TEMPORAL_UI_VERSION:-2.54.1}
    restart: unless-stopped
    depends_on: [temporal]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    ports:
      - 127.0.0.1:8233:8080

  # Optional: add `--profile qdrant`.
  qdrant:
    image: qdrant/qdrant:${QDRANT_VERSION:-v1.19.2}
    profiles: [qdrant]
    restart: unless-stopped
    environment:
      QDRANT__TELEMETRY_DISABLED: "true"
    volumes:
      - qdrant:/qdrant/storage
    ports:
      - 127.0.0.1:6333:6333

configs:
  dynamic:
    content: |
      system.enableActivityEagerExecution:
        - value: true

volumes:
  postgres:
  qdrant:
