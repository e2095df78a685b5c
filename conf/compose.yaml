# An application with Slotwise as its sidecar:
#
#     SEEDS=redis-0:6379,redis-1:6379 docker compose -f conf/compose.yaml up
name: slotwise-example

services:
  slotwise:
    build: ..
    image: slotwise
    environment:
      SLOTWISE_CLUSTER_SEEDS: ${SEEDS:?set SEEDS to some nodes of the cluster}
      # Only the application, which shares this network namespace, can connect.
      SLOTWISE_PROXY_LISTEN: 127.0.0.1:6379
      SLOTWISE_LIMITS_MEMORY: 192mb
    mem_limit: 256m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than drain_timeout.
    stop_grace_period: 30s
    restart: unless-stopped

  # Put your application here. Its Redis is 127.0.0.1:6379, with no cluster mode.
  application:
    image: redis:7
    command: [redis-cli, -r, "-1", -i, "1", MGET, foo, bar]
    network_mode: service:slotwise
    depends_on:
      slotwise:
        condition: service_healthy
