# Written by `intercell compose`: one container per process.
# INTERCELL_SCHEME, INTERCELL_SCENARIO and INTERCELL_SET choose what runs.
# Their paths start at this folder.
# --insecure is safe here: `air` and `backhaul` are internal to these containers.

x-process: &process
  image: ${INTERCELL_IMAGE:-intercell}
  pull_policy: never
  init: true
  volumes:
    - .:/project:ro
  environment:
    INTERCELL_SCHEME: ${INTERCELL_SCHEME:-}
    INTERCELL_PLACEBOS: ${INTERCELL_PLACEBOS:-}
    INTERCELL_SCENARIO: "${INTERCELL_SCENARIO:-}"
    INTERCELL_SET: ${INTERCELL_SET:-}
    INTERCELL_CONTAINERS: "3"  # the stations and the coordinator

x-live: &live
  <<: *process
  image: ${INTERCELL_IMAGE:-intercell}-live
  profiles: [live]

services:
  channel-server:
    <<: *process
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${INTERCELL_BASE_IMAGE:-python:3.12-slim}
        EXTRAS: ""
    command: channel-server --air channel-server:5555 --insecure
    volumes:
      - .:/project:ro
      - ./results:/project/results
    networks: [air]

  station-0:
    <<: *process
    depends_on: [channel-server]
    command: >-
      bs-agent --cell 0 --air channel-server:5555 --backhaul station-0.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [station-0.backhaul]}

  station-1:
    <<: *process
    depends_on: [channel-server]
    command: >-
      bs-agent --cell 1 --air channel-server:5555 --backhaul station-1.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [station-1.backhaul]}

  coordinator:
    <<: *process
    depends_on: [channel-server]
    command: >-
      coordinator --air channel-server:5555 --backhaul coordinator.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [coordinator.backhaul]}

  # `docker compose --profile live up live` serves the live page from containers of its own.
  live:
    <<: *live
    depends_on: [live-station-0, live-station-1, live-coordinator]
    command: live --air live.air:5555 --listen 0.0.0.0 --port ${INTERCELL_PORT:-5006} --insecure
    ports:
      - 127.0.0.1:${INTERCELL_PORT:-5006}:${INTERCELL_PORT:-5006}
    networks:
      air: {aliases: [live.air]}
      page: {}

  live-station-0:
    <<: *live
    depends_on: [live-coordinator]
    command: >-
      bs-agent --cell 0 --air live.air:5555 --backhaul live-station-0.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [live-station-0.backhaul]}

  live-station-1:
    <<: *live
    depends_on: [live-coordinator]
    command: >-
      bs-agent --cell 1 --air live.air:5555 --backhaul live-station-1.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [live-station-1.backhaul]}

  live-coordinator:
    <<: *live
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${INTERCELL_BASE_IMAGE:-python:3.12-slim}
        EXTRAS: "live"
    command: >-
      coordinator --air live.air:5555 --backhaul live-coordinator.backhaul:5556
      --insecure --join-timeout 30
    networks:
      air: {}
      backhaul: {aliases: [live-coordinator.backhaul]}

networks:
  air: {internal: true}
  backhaul: {internal: true}
  page: {}
