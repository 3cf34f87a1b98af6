# A trial on synthetic data: a broker with TLS, a coordinator and three sites. docs/operations.md gives the commands.
name: kmrelay-trial

x-party: &party
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 2m
  depends_on:
    broker: { condition: service_healthy }

services:
  # Runs once: certificates, keys, roster and definitions, each party's into its own volume.
  prepare:
    build: { context: .., dockerfile: deploy/Dockerfile }
    user: root
    network_mode: none
    entrypoint: [sh, -ec]
    command:
      - >-
        python /source/deploy/trial.py --for-compose /trial;
        cd /trial;
        chown -R 10001 hub north lakeside valley;
        chown -R 999 broker
    healthcheck: { disable: true }
    volumes:
      - .:/source/deploy:ro
      - broker:/trial/broker
      - hub:/trial/hub
      - north:/trial/north
      - lakeside:/trial/lakeside
      - valley:/trial/valley

  broker:
    image: rabbitmq:4.1  # runs as user 999
    hostname: broker
    restart: unless-stopped
    depends_on:
      prepare: { condition: service_completed_successfully }
    volumes:
      - ./rabbitmq.conf:/etc/rabbitmq/rabbitmq.conf:ro
      - ./enabled_plugins:/etc/rabbitmq/enabled_plugins:ro
      - broker:/etc/rabbitmq/kmrelay:ro
      - queues:/var/lib/rabbitmq
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/5671"]
      interval: 10s
      start_period: 2m

  hub:
    <<: *party
    command: [coordinator, serve]
    volumes: ["hub:/party"]
  north:
    <<: *party
    volumes: ["north:/party"]
  lakeside:
    <<: *party
    volumes: ["lakeside:/party"]
  valley:
    <<: *party
    volumes: ["valley:/party"]

volumes:
  broker:
  queues:
  hub:
  north:
  lakeside:
  valley:
