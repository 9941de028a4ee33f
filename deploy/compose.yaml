# The service, a Ray cluster and an MLflow server on one machine. For the secrets, see docs/guide/integrate.md.
name: raymine

x-common: &common
  image: raymine
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ray: &ray
  <<: *common
  environment:
    RAY_HEAD: ray-head:6379
  shm_size: 4gb  # nine tenths of it become Ray's object store, which holds the block model
  secrets: [ray-token]
  networks: [inside]

services:
  service:
    <<: *ray
    command: [raymine-start, service, --tracking-uri, "http://mlflow:5000"]
    ports: ["50051:50051"]
    networks: [inside, outside]
    secrets: [ray-token, token, ca.crt, tls.crt, tls.key]
    volumes: ["service:/home/raymine"]
    depends_on: [ray-head, mlflow]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, raymine-start, health]
      interval: 30s
      timeout: 15s
      start_period: 30s

  ray-head:
    <<: *ray
    command: [raymine-start, head]

  ray-worker:
    <<: *ray
    command: [raymine-start, worker, --num-cpus, "2"]
    depends_on: [ray-head]
    deploy:
      replicas: 2

  mlflow:
    <<: *common
    command: [raymine-start, mlflow]
    ports: ["127.0.0.1:5000:5000"]  # it has no login
    networks: [inside, outside]
    volumes: ["mlflow:/home/raymine"]

networks:
  inside:
    internal: true
  outside: {}

volumes:
  service: {}
  mlflow: {}

secrets:
  ray-token: {file: secrets/ray-token}
  token: {file: secrets/token}
  ca.crt: {file: secrets/ca.crt}
  tls.crt: {file: secrets/tls.crt}
  tls.key: {file: secrets/tls.key}
