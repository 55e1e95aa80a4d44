# docker compose -f docker/compose.yaml up server     (or: gadgetron)
# MRD has no authentication, so both ports are published on loopback only.
services:
  server:
    build: {context: .., dockerfile: docker/server.Dockerfile}
    command: [serve, --host, 0.0.0.0, --save-raw, /data/raw, --dictionaries, /data/dictionaries]
    ports: ["127.0.0.1:9002:9002"]
    volumes: ["data:/data"]
    restart: unless-stopped
    # SIGTERM lets the running scans finish.
    stop_grace_period: 30m

  gadgetron:
    profiles: [gadgetron]
    build: {context: .., dockerfile: docker/gadgetron.Dockerfile}
    ports: ["127.0.0.1:9003:9002"]

volumes:
  data:
