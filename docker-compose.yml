# An access point, a listener and six nodes, each with its own drift, playing a simulated kitchen over and over.
# Valid for `docker compose` and for docker-compose 1.29.

x-common: &common
  image: micscout:local
  pull_policy: never
  networks: [microphones]
  volumes: ["keys:/keys:ro", "scene:/scene:ro"]
  environment:
    MICSCOUT_KEYS: /keys
    MICSCOUT_AP: ap
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: json-file, options: { max-size: 5m, max-file: "2" } }
  depends_on:
    keys: { condition: service_completed_successfully }
    scene: { condition: service_completed_successfully }

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 2
  start_period: 20s

services:
  keys:
    build: .
    image: micscout:local
    pull_policy: build
    command: keys /keys counter cooker table radio shelf hall
    network_mode: none
    volumes: ["keys:/keys"]

  scene:
    image: micscout:local
    pull_policy: never
    command: simulate home /scene
    network_mode: none
    volumes: ["scene:/scene"]
    depends_on:
      keys: { condition: service_completed_successfully }

  ap:
    <<: *common
    command: ap --listen tcp://0.0.0.0:5555 --publish tcp://0.0.0.0:5556 --http 0.0.0.0:8080 --select 4
    networks: [microphones, dashboard]
    ports: ["127.0.0.1:${MICSCOUT_HTTP_PORT:-8080}:8080"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, &fetch "import sys, urllib.request as u; u.urlopen(sys.argv[1])", "http://127.0.0.1:8080/healthz"]

  # With --loop and one --start-at, a node that restarts comes back at the right place in the scene.
  counter:
    <<: *common
    command: node --name counter --file /scene/counter.wav --loop --start-at 0 --share-audio --emulate-drift 120
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/counter"]

  cooker:
    <<: *common
    command: node --name cooker --file /scene/cooker.wav --loop --start-at 0 --share-audio --emulate-drift -85
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/cooker"]

  table:
    <<: *common
    command: node --name table --file /scene/table.wav --loop --start-at 0 --share-audio --emulate-drift 40
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/table"]

  radio:
    <<: *common
    command: node --name radio --file /scene/radio.wav --loop --start-at 0 --share-audio --emulate-drift -160
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/radio"]

  shelf:
    <<: *common
    command: node --name shelf --file /scene/shelf.wav --loop --start-at 0 --share-audio --emulate-drift 15
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/shelf"]

  hall:
    <<: *common
    command: node --name hall --file /scene/hall.wav --loop --start-at 0 --share-audio --emulate-drift 190
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://ap:8080/healthz/hall"]

  # It combines all the time, as the dashboard shows, and keeps nothing. Its log says how to get the audio.
  listener:
    <<: *common
    entrypoint:
      - sh
      - -c
      - >-
        echo "For 30 s of the combined audio:
        docker compose exec -T listener micscout listen ap --keys /keys --combine 4 --duration 30 --out - > live.wav" &&
        exec micscout "$$@"
      - sh
    command: listen ap --keys /keys --combine 4 --out /dev/null

networks:
  microphones:
    internal: true
  # A port cannot be published from an internal network, so the access point is on this one too.
  dashboard: {}

volumes:
  keys: {}
  scene: {}
