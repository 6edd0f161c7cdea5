# A cluster on one machine, with its dashboard. MAP is the name of any map file in MAP_FOLDER, and KEY_FOLDER holds the
# files `api-keys`, `metrics-key` and `nats-password`, made as under "Secure it" in docs/guide/cluster.md:
#   KEY_FOLDER=~/nearway-keys MAP_FOLDER=$PWD MAP=porto.osm.pbf docker compose -f deploy/compose.yaml up --build
# The API is on 127.0.0.1:7700. Grafana on 127.0.0.1:3000 and Prometheus on 127.0.0.1:9090 ask for no login.
#
# With the same variables, and COMPOSE_FILE=deploy/compose.yaml:
# - For a new map, run `docker compose run --rm import`, and then POST /v1/reload.
# - For new keys, write into `api-keys` and POST /v1/reload. Docker goes on showing a file that was renamed over.
# - To restore a backup that all may read, start only NATS on an empty volume, with `docker compose up -d nats`, and run
#     docker compose run --rm --no-deps -v "$PWD/nearway.backup:/backup:ro" node-1 nearway restore /backup
name: nearway

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Unlike the default driver, this one rotates its files.
  logging: {driver: local}

x-program: &program
  <<: *confined
  image: nearway:0.1.0
  pull_policy: never

x-member: &member
  <<: *program
  # The password is read inside the container, so that neither a command line nor `docker inspect` shows it.
  entrypoint:
    - sh
    - -ec
    - password=$$(cat /run/secrets/nats-password); NEARWAY_NATS="nats://nearway:$$password@nats:4222" exec "$$@"
    - sh
  secrets: [nats-password]
  networks: [default, nats]
  # The image has no HTTP client.
  healthcheck:
    test:
      - CMD
      - bash
      - -c
      - exec 3<>/dev/tcp/127.0.0.1/7700 && printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3 && grep -q '^HTTP.* 200 ' <&3
    interval: 10s
    timeout: 5s
    start_period: 5m
  volumes: ["map:/map:ro"]
  # The processes could start in any order. This makes NATS stop last, so that the others can shut down cleanly.
  depends_on:
    import: {condition: service_completed_successfully}
    nats: {condition: service_started}
  restart: unless-stopped
  # A node hands its shards over before it stops, and a coordinator finishes its requests.
  stop_grace_period: 30s

services:
  nats:
    <<: *confined
    image: nats:2.12.8-alpine
    entrypoint:
      - sh
      - -ec
      - password=$$(cat /run/secrets/nats-password); NATS_QUOTED_PASSWORD="\"$$password\"" exec "$$@"
      - sh
    command: [nats-server, --config, /etc/nearway/nats-login.conf, --store_dir, /data, --http_port, "8222"]
    secrets: [nats-password]
    volumes:
      - ./nats.conf:/etc/nearway/nats.conf:ro
      - ./nats-login.conf:/etc/nearway/nats-login.conf:ro
      - nats:/data
    networks: [nats]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 10s
      timeout: 5s
      start_period: 5m
    restart: unless-stopped
    stop_grace_period: 30s

  import:
    <<: *program
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: [nearway, import, "${MAP:?name a map file in MAP_FOLDER}", --output, /map/map.nearway]
    working_dir: /input
    # The map options, where they are set. Files that they name must be in MAP_FOLDER too.
    environment:
      - NEARWAY_SHARDS
      - NEARWAY_TIMEZONE
      - NEARWAY_VEHICLE
      - NEARWAY_DRIVE_ON
      - NEARWAY_COORDS
      - NEARWAY_SECONDS_PER_UNIT
    volumes:
      - type: bind
        source: "${MAP_FOLDER:?give the absolute path of the folder that holds the map}"
        target: /input
        read_only: true
      - map:/map
    network_mode: none

  coordinator:
    <<: *member
    command: [nearway, serve, /map/map.nearway, --api-keys, /run/secrets/api-keys]
    secrets: [api-keys, nats-password]
    ports: ["127.0.0.1:7700:7700"]

  node-1:
    <<: *member
    command: [nearway-shard-node, /map/map.nearway, --name, node-1, --threads, "2"]

  node-2:
    <<: *member
    command: [nearway-shard-node, /map/map.nearway, --name, node-2, --threads, "2"]

  node-3:
    <<: *member
    command: [nearway-shard-node, /map/map.nearway, --name, node-3, --threads, "2"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./monitoring/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    secrets: [metrics-key]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    # It keeps a database of its own, which is filled from the files below.
    read_only: false
    environment:
      # Otherwise `admin` could log in with the default password.
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/nearway.json
    volumes:
      - ./monitoring/grafana-source.yaml:/etc/grafana/provisioning/datasources/nearway.yaml:ro
      - ./monitoring/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/nearway.yaml:ro
      - ./monitoring/dashboard.json:/etc/grafana/dashboards/nearway.json:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

# Compose mounts these with their owner and mode, and the containers' users are not yours. So let all read the files, and
# only yourself enter their folder.
secrets:
  api-keys:
    file: "${KEY_FOLDER:?give the absolute path of the folder that holds the keys}/api-keys"
  metrics-key:
    file: "${KEY_FOLDER:?give the absolute path of the folder that holds the keys}/metrics-key"
  nats-password:
    file: "${KEY_FOLDER:?give the absolute path of the folder that holds the keys}/nats-password"

networks:
  # Only the coordinator and the nodes reach NATS, and NATS reaches nothing outside.
  nats: {internal: true}

volumes:
  map:
  nats:
  prometheus:
